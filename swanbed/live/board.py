"""What the page shows at one moment of a run, whether that is going on or is stored."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from controller.ipc.protocol import to_json_rate
from controller.ipc.records import AllocationRecord, Record
from controller.settings import Retuning
from controller.te.schemes import SCHEMES
from experiments.analysis.acts import figures_of
from experiments.analysis.conditions import Conditions
from experiments.analysis.impact import SlotGroup, classify, splits_of
from experiments.loader.writer import as_played
from experiments.report import tables
from experiments.report.colours import CLASS_COLOURS, VICTIM_COLOUR
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.demand import finish_times_s, wanted_mbps
from experiments.scenario.events import Event, SplitEvent, logged_event
from swanbed.display.narration import tell
from swanbed.live.history import DROPS, GROUPS, MBPS, History
from testbed.measurement.meter import INTERVAL_S
from topos.layout import positions
from topos.model import Pair, TrafficClass

WINDOW = 600  # points of the charts
LINES = 60  # of the log
SMOOTHING_S = 0.49

Json = dict[str, Any]


class Board:
    """The state of a run as the page shows it: link loads, flows, charts, the log and the acts."""

    def __init__(self, scenario: Scenario, mode: str, stored: bool = False) -> None:
        """A `stored` run's scenario is the one that was played, with the user's events in it."""
        self.scenario, self._mode, self._stored = scenario, mode, stored
        self._interval_s = INTERVAL_S if mode == "emulated" else scenario.simulation.interval_s
        self.status = "ready"
        self.by_hand = False
        self.degraded = False
        self.history = History(scenario)
        self._cards: dict[int, Json] = {}
        self.early: list[Event] = []
        """What the user has asked for before there was any traffic."""
        self._as_played = (0, 0), scenario  # after so many records and seconds

    def end(self, results: Results) -> None:
        """Show that the run is over, and whether it was degraded."""
        self.degraded = results.summary["fidelity"]["verdict"] != "valid"
        self.status = "ended"

    def played(self) -> Scenario:
        """Return the scenario with what the user has done to it so far."""
        log, now_s = self.history.records, math.ceil(self.history.latest_s)
        if not self._stored and self._as_played[0] != (len(log), now_s):
            self._as_played = (len(log), now_s), as_played(self.scenario, log, now_s)
        return self._as_played[1]

    def waits(self) -> bool:
        """Return whether an act is waiting for Next."""
        return _waiting_act(self.history.records) is not None

    def setup(self) -> Json:
        """Return what the page needs only once: the network, its layout and the traffic."""
        scenario, topology = self.scenario, self.scenario.topology
        where = positions(topology)
        return {
            "name": scenario.name,
            "description": scenario.description,
            "mode": self._mode,
            "stored": self._stored,
            "scheme": scenario.control.scheme,
            "app": ", ".join(scenario.control.app),
            "schemes": list(SCHEMES),
            "interval_s": self._interval_s,
            "sites": [{"name": s, "x": where[s][0], "y": where[s][1]} for s in topology.sites],
            "links": list(topology.link),
            "entries": [
                entry.flow.to_json() | {"protocol": entry.protocol, "service": entry.service}
                for entry in scenario.traffic
            ],
            "drop_groups": GROUPS,
            "colours": {**CLASS_COLOURS, "victims": VICTIM_COLOUR, "other": "#777777"},
            "acts": [act.title for act in scenario.acts],
        }

    def state(self, entry: int, at_s: float = math.inf) -> Json:
        """Return the state at `at_s` or at the history's end, with the tunnels of `entry`."""
        history, scenario = self.history, self.played()
        log = [record for record in history.records if record["time_s"] <= at_s]
        time_s = min(at_s, history.latest_s)
        events = [logged_event(record) for record in log if "event" in record]
        if not any(record.get("event", 0) is None for record in log) and self.status != "ended":
            events += self.early
        so_far = scenario.model_copy(update={"events": tuple(events)})
        control, conditions = so_far.control_at(math.inf), Conditions(so_far, events)
        start_s = np.array([max(0, min(time_s, scenario.duration_s - self._interval_s))])
        wanted = wanted_mbps(so_far.lasting(time_s + 1), start_s, 0.01, finish_times_s(log))[0]
        times_s, samples = history.entries.last(WINDOW, time_s)
        recent = times_s > times_s[-1:] - SMOOTHING_S
        gets = _tidy(samples[recent, MBPS].sum(axis=0) / max(recent.sum(), 1))
        classes = np.array([[e.cls is cls for e in scenario.traffic] for cls in TrafficClass])
        loads, (allocation, update) = self._loads(time_s), _latest(log)
        keeps_scratch = control.scheme in ("swan", "swan-no-rate-control") and not control.app
        by_slot = history.by_slot(times_s[recent].tolist())
        return {
            "time_s": time_s,
            "latest_s": history.latest_s,
            "duration_s": scenario.duration_s,
            "status": self.status,
            "degraded": self.degraded,
            "links": [
                conditions.of(pair)._asdict() | {"mbps": _tidy(mbps), "drops": bool(drops.any())}
                for pair, mbps, drops in zip(so_far.topology.link, *loads, strict=True)
            ],
            "scratch": control.scratch if keeps_scratch else 0.0,
            "flows": [[to_json_rate(x), y] for x, y in zip(wanted.tolist(), gets, strict=True)],
            "received": [times_s.tolist(), *_tidy(classes @ samples[:, MBPS].T, 1)],
            "lost": [times_s.tolist(), *_tidy(classes @ samples[:, DROPS].T / self._interval_s, 1)],
            "lines": self._lines(log),
            "update": update,
            "story": self._story(log, time_s),
            "settings": control.model_dump(include=set(Retuning.model_fields))
            | {"by_hand": self.by_hand},
            "pinned": [number for number in _pinned(so_far) if wanted[number]],
            "entry": {
                "number": entry,
                "demand_mbps": to_json_rate(float(wanted[entry])),
                "received_mbps": gets[entry],
                "tunnels": _tunnels(allocation, so_far, entry, conditions.down(), by_slot),
            },
        }

    def _loads(self, time_s: float) -> np.ndarray:
        """The mean of the last 0.3 s. An idle network writes no rows."""
        # On the real clock, the first reading is a little after time 0.
        times_s, loads = self.history.loads.last(3, max(time_s, self._interval_s / 2))
        stale_s = time_s - 2 * max(1.0, self._interval_s)
        recent = loads[(times_s > times_s[-1:] - 0.25) & (times_s[-1:] > stale_s)]
        return np.asarray(recent.sum(axis=0) / max(len(recent), 1))

    def _lines(self, log: Sequence[Record]) -> list[Json]:
        lines = []
        for record in log[-3 * LINES :]:
            text = record["message"] if record["kind"] == "warning" else tell(self.played(), record)
            if text and record["time_s"] >= 0:
                lines.append({"time_s": record["time_s"], "text": text, "event": "event" in record})
        return lines[-LINES:]

    def _story(self, log: Sequence[Record], time_s: float) -> Json | None:
        """The act and scene of this moment, and the act's numbers once they are measured."""
        waiting, acts = _waiting_act(log), self.played().acts
        if not (begun := [act for act in acts[:waiting] if act.start_s <= time_s]):
            return None
        act, number = begun[-1], len(begun) - 1
        folder, times_s = self.history.folder, self.history.entries.times_s
        sampled_s = max([0, *times_s[-1:]]) + self._interval_s
        if number not in self._cards and folder and sampled_s > act.end_s - 1e-6:
            figures = figures_of(act, Results(folder))
            self._cards[number] = {**figures, "rows": tables.act_rows(figures)}
        return {
            "act": number,
            "caption": [scene.caption for scene in act.scenes if scene.at_s <= time_s][-1],
            "card": self._cards.get(number) if time_s >= act.end_s - 0.11 else None,
            "waiting": waiting is not None and self.status == "running",
            "starts_s": [each.start_s for each in acts],
        }


def _waiting_act(log: Sequence[Record]) -> int | None:
    waits = [record for record in log if record["kind"] in ("waiting", "resumed")]
    return waits[-1].get("act") if waits else None


def _pinned(scenario: Scenario) -> list[int]:
    """The entries whose flow has a pinned split once all of `scenario` has happened."""
    traffic = scenario.traffic
    splits = {entry.flow: True for entry in traffic if entry.split}
    changes = (event for event in scenario.events if isinstance(event, SplitEvent))
    splits |= {traffic[event.entry].flow: bool(event.split) for event in changes}
    return [number for number, entry in enumerate(traffic) if splits.get(entry.flow)]


def _latest(log: Sequence[Record]) -> tuple[AllocationRecord, Json | None]:
    """The last allocation in the log, and how far any update has got."""
    allocation: AllocationRecord = {"flows": []}
    update: Json | None = None
    for record in log:
        match record["kind"]:
            case "allocation" | "adjustment":
                allocation, update = record, None
            case "update":
                update = {"done": 0, "of": record["steps"], "waiting": False}
            case "step":
                update = {"done": record["step"], "of": record["of"], "waiting": False}
                allocation = record
            case "step_waiting":
                update = {"done": record["step"] - 1, "of": record["of"], "waiting": True}
    return allocation, update


def _tunnels(
    allocation: AllocationRecord,
    scenario: Scenario,
    chosen: int,
    down: frozenset[Pair],
    by_slot: Mapping[tuple[int, int], float] | None,
) -> list[Json]:
    """Return the tunnels of an entry's pair, with failover's moves and what each delivers."""
    traffic = scenario.traffic
    flows = [f for f in allocation["flows"] if (f["src"], f["dst"]) == traffic[chosen].flow.pair]
    splits = splits_of({"flows": flows})
    installed = [tuple(path) for path in allocation.get("installed", ())]
    fails_over = scenario.control_at(math.inf).failover != "none"

    def delivered_mbps(part: SlotGroup) -> float | None:
        if by_slot is None:
            return None
        own = (
            x for (n, s), x in by_slot.items() if s in part.slots and traffic[n].flow == part.flow
        )
        return round(sum(own), 3)

    return [
        {
            "class": part.flow.cls,
            "path": part.moved_to or part.path,
            "share": len(part.slots) / len(splits[part.flow]),
            "delivered_mbps": delivered_mbps(part),
            "state": "rerouted" if part.moved_to else "lost" if part.group == "victim" else "",
        }
        for part in classify(splits, installed, down, fails_over=fails_over)
    ]


def _tidy(values: np.ndarray, digits: int = 3) -> Any:
    return values.astype(float).round(digits).tolist()
