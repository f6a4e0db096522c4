"""What the page shows, kept up to date from the files that the run is writing."""

import csv
import io
import json
from collections import defaultdict, deque
from pathlib import Path
from typing import Any

from controller.fabric import CLASS_QUEUE, EXCESS_QUEUE, VICTIM_QUEUE
from controller.ipc.protocol import to_json_rate
from controller.ipc.records import AllocationRecord, Record
from experiments.analysis.impact import classify, links_down, splits_of
from experiments.scenario import Event, Scenario, logged_event
from swanbed.display.narration import tell
from topos.layout import positions
from topos.model import Flow, TrafficClass
from topos.text import from_text

WINDOW = 600  # points of the charts, and lines of the log
QUEUE_GROUP = {
    **{queue: cls.value for cls, queue in CLASS_QUEUE.items()},
    **dict.fromkeys(VICTIM_QUEUE.values(), "victims"),
    EXCESS_QUEUE: TrafficClass.BACKGROUND.value,
    0: "other",
}
DROP_GROUPS = (*(cls.value for cls in TrafficClass), "victims", "other")

Json = dict[str, Any]


class _Tail:
    """The whole lines that a file has gained since the last call."""

    def __init__(self, path: Path) -> None:
        self._path, self._read_to = path, 0

    def text(self) -> str:
        try:
            with self._path.open("rb") as file:
                file.seek(self._read_to)
                data = file.read()
        except FileNotFoundError:
            return ""
        whole = data[: data.rfind(b"\n") + 1]
        self._read_to += len(whole)
        return whole.decode()

    def rows(self) -> list[list[str]]:
        return [r for r in csv.reader(io.StringIO(self.text(), newline="")) if r[0] != "time_s"]


class Board:
    """The state of a run as the page shows it: link loads, charts, the log and tunnels."""

    def __init__(self, scenario: Scenario, mode: str) -> None:
        self.scenario, self._mode = scenario, mode
        self.folder: Path | None = None
        self.log: list[Record] = []  # the records of events, and of the user's stop
        self.status = "building the network"
        self.by_hand = False
        self._tails: list[_Tail] = []
        self._time_s = 0.0
        self._played: list[Event] = []
        self._lines: deque[Json] = deque(maxlen=WINDOW)
        self._allocation: AllocationRecord = {"flows": []}
        self._update: Json | None = None
        self._received: dict[float, list[float]] = {}  # by time, and class
        self._drops: dict[float, list[float]] = {}  # by time, and group: packets a second
        self._loads: deque[tuple[float, dict[Any, list[float]]]] = deque(maxlen=3)
        self._entry_mbps = [0.0] * len(scenario.traffic)
        self._samples = 0

    def begin(self, folder: Path) -> None:
        """Start to follow the files in the run's `folder`."""
        self._tails = [_Tail(folder / n) for n in ("events.jsonl", "samples.csv", "links.csv")]
        self.folder = folder

    def setup(self) -> Json:
        """Return what the page needs only once: the network, its layout and the traffic."""
        scenario, topology = self.scenario, self.scenario.topology
        where = positions(topology)
        return {
            "name": scenario.name,
            "mode": self._mode,
            "scheme": scenario.control.scheme,
            "duration_s": scenario.duration_s,
            "sites": [{"name": s, "x": where[s][0], "y": where[s][1]} for s in topology.sites],
            "links": [[*pair, link.capacity_mbps] for pair, link in topology.link.items()],
            "entries": [
                entry.flow.to_json() | {"protocol": entry.protocol, "service": entry.service}
                for entry in scenario.traffic
            ],
            "drop_groups": DROP_GROUPS,
        }

    def state(self, entry: int) -> Json:
        """Return the state at the last `refresh`, with the tunnels of traffic entry `entry`."""
        played = self.scenario.model_copy(update={"events": tuple(self._played)})
        control, down = played.control_at(float("inf")), links_down(played, self._played)
        return {
            "time_s": self._time_s,
            "status": self.status,
            "links": [[*self._load(pair), pair in down] for pair in played.topology.link],
            "received": _columns(self._received, len(TrafficClass)),
            "drops": _columns(self._drops, len(DROP_GROUPS)),
            "lines": list(self._lines)[-60:],
            "update": self._update,
            "settings": control.model_dump(
                include={"updates", "failover", "reallocate", "step_pause_s"}
            )
            | {"by_hand": self.by_hand},
            "entry": {
                "number": entry,
                "demand_mbps": to_json_rate(self._demand_mbps(entry)),
                "received_mbps": self._entry_mbps[entry],
                "tunnels": self._tunnels(played.traffic[entry].flow, down, control.failover),
            },
        }

    def refresh(self) -> None:
        """Take in what the run has written since the last call. It does nothing before `begin`."""
        if not self._tails:
            return
        events, samples, links = self._tails
        for line in events.text().split("\n")[:-1]:
            self._note(json.loads(line))
        classes = [cls.value for cls in TrafficClass]
        for time_s, _, _, cls, mbps, _ in samples.rows():
            totals = self._received.setdefault(float(time_s), [0.0] * len(classes))
            totals[classes.index(cls)] += float(mbps)
            entry, self._samples = self._samples % len(self._entry_mbps), self._samples + 1
            self._entry_mbps[entry] += (float(mbps) - self._entry_mbps[entry]) / 3
            self._time_s = max(self._time_s, float(time_s))
        for row in links.rows():
            self._note_queue(row)
        for series in (self._received, self._drops):
            for old_s in list(series)[:-WINDOW]:
                del series[old_s]

    def _note(self, record: Record) -> None:
        if "event" in record:
            self._played.append(logged_event(record))
        if "event" in record or record["kind"] == "stop":
            self.log.append(record)
        match record["kind"]:
            case "allocation" | "adjustment":
                self._allocation, self._update = record, None
            case "update":
                self._update = {"done": 0, "of": record["steps"], "waiting": False}
            case "step":
                self._update = {"done": record["step"], "of": record["of"], "waiting": False}
                self._allocation = record
            case "step_waiting":
                self._update = {"done": record["step"] - 1, "of": record["of"], "waiting": True}
        text = record["message"] if record["kind"] == "warning" else tell(self.scenario, record)
        if text and record["time_s"] >= 0:
            self._lines.append(
                {"time_s": record["time_s"], "text": text, "event": "event" in record}
            )

    def _note_queue(self, row: list[str]) -> None:
        start_s, span_s, drops = float(row[0]), float(row[7]), int(row[5])
        if not self._loads or self._loads[-1][0] != start_s:
            self._loads.append((start_s, defaultdict(lambda: [0.0, 0.0, 0.0])))
        group = QUEUE_GROUP[int(row[3])]
        totals = self._loads[-1][1][from_text(row[1]), from_text(row[2])]
        totals[0] += float(row[4])
        totals[1] += float(row[4]) * (group == "victims")
        totals[2] += drops
        by_group = self._drops.setdefault(start_s, [0.0] * len(DROP_GROUPS))
        by_group[DROP_GROUPS.index(group)] += drops / span_s
        self._time_s = max(self._time_s, start_s + span_s)

    def _demand_mbps(self, entry: int) -> float:
        own = self.scenario.traffic[entry]
        asked = [e.demand_mbps for e in self._played if e.kind == "demand" and e.entry == entry]
        if not asked and own.cycle:
            return own.cycle.changes(self._time_s + 0.01)[-1][1]
        return [own.demand_mbps, *asked][-1]

    def _load(self, pair: tuple[str, str]) -> list[float]:
        """Mbit/s, victims' Mbit/s and drops, over 0.3 s. An idle network writes no rows."""
        newest_s = self._loads[-1][0] if self._loads else 0
        fresh = newest_s > self._time_s - 2 * max(1.0, self.scenario.simulation.interval_s)
        recent = [loads for at_s, loads in self._loads if fresh and at_s > newest_s - 0.25]
        sums = [sum(loads[pair][field] for loads in recent) for field in range(3)]
        return [round(total / max(len(recent), 1), 3) for total in sums]

    def _tunnels(self, chosen: Flow, down: frozenset[tuple[str, str]], failover: str) -> list[Json]:
        """Return the tunnels of the pair of `chosen`, with any moves that failover has made."""
        flows = [f for f in self._allocation["flows"] if (f["src"], f["dst"]) == chosen.pair]
        splits = splits_of({"flows": flows})
        rates = {Flow.from_json(flow): flow["rate_mbps"] for flow in flows}
        installed = [tuple(path) for path in self._allocation.get("installed", ())]
        return [
            {
                "class": part.flow.cls,
                "path": part.moved_to or part.path,
                "share": (share := len(part.slots) / len(splits[part.flow])),
                "rate_mbps": (mbps := rates[part.flow]) and mbps * share,
                "state": "victim" if part.moved_to else "lost" if part.group == "victim" else "",
            }
            for part in classify(splits, installed, down, fails_over=failover != "none")
        ]


def _columns(series: dict[float, list[float]], width: int) -> list[list[float]]:
    return [list(series), *([round(row[i], 1) for row in series.values()] for i in range(width))]
