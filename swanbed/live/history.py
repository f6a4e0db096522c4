"""All that a run has written so far, kept by time so that any moment of it can be shown."""

import csv
import io
import json
from bisect import bisect_right
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.fabric import CLASS_QUEUE, EXCESS_QUEUE, VICTIM_QUEUE
from controller.ipc.records import Record
from experiments.scenario import Scenario
from experiments.upgrade import upgrade
from topos.model import TrafficClass
from topos.text import from_text

QUEUE_GROUP = {
    **{queue: cls.value for cls, queue in CLASS_QUEUE.items()},
    **dict.fromkeys(VICTIM_QUEUE.values(), "victims"),
    EXCESS_QUEUE: TrafficClass.BACKGROUND.value,
    0: "other",
}
GROUPS = (*(cls.value for cls in TrafficClass), "victims", "other")
"""The kinds of traffic on a link. Victims are of any class, and have failed over."""
MBPS, DROPS = range(2)
SLOTS = "raw/slots.csv"

Array = NDArray[np.float32]


class Timed:
    """An array of one shape for each of a rising series of times."""

    def __init__(self, *shape: int) -> None:
        self.times_s: list[float] = []
        self._arrays: list[Array] = []
        self._shape = shape

    def at(self, time_s: float) -> Array:
        """Return the array to fill for `time_s`, which is the latest time or a new one."""
        if self.times_s[-1:] != [time_s]:
            self.times_s.append(time_s)
            self._arrays.append(np.zeros(self._shape, np.float32))
        return self._arrays[-1]

    def last(self, count: int, until_s: float) -> tuple[NDArray[np.float64], Array]:
        """Return at most `count` times that are no later than `until_s`, and their arrays."""
        end = bisect_right(self.times_s, until_s + 1e-3)
        part = slice(max(0, end - count), end)
        arrays = np.array(self._arrays[part], np.float32).reshape(-1, *self._shape)
        return np.array(self.times_s[part]), arrays


class History:
    """Follows the files in a run's folder."""

    def __init__(self, scenario: Scenario) -> None:
        self.folder: Path | None = None
        """None until the run has begun."""
        self._links = {pair: number for number, pair in enumerate(scenario.topology.link)}
        self._entries = len(scenario.traffic)
        self._inodes: dict[str, int] = {}
        self._begin()

    def _begin(self) -> None:
        self._read_to: Counter[str] = Counter()  # bytes, by file
        self._slots_from: dict[float, int] = {}  # where each time's rows begin: they are many
        self.records: list[Record] = []
        self.entries = Timed(2, self._entries)
        """The `MBPS` that each entry received, and as `DROPS` the packets that it lost."""
        self.loads = Timed(2, len(self._links), len(GROUPS))
        """`MBPS` and `DROPS`, by link and group. A time at which no link was busy is missing."""
        self.latest_s = 0.0

    def refresh(self) -> None:
        """Take in what the run has written since the last call."""
        if self.folder is None:
            return
        files = (self.folder / name for name in ("raw/senders.csv", SLOTS))
        inodes = {file.name: file.stat().st_ino for file in files if file.exists()}
        if inodes != self._inodes:  # a run may end by writing these anew
            self._inodes = inodes
            self._begin()
        lines = self._news("events.jsonl").split(b"\n")[:-1]
        self.records += upgrade("log", [json.loads(line) for line in lines])
        for time_s, entry, _, _, mbps, _, lost in self._new_rows("raw/senders.csv"):
            if float(time_s) >= 0:
                self.entries.at(float(time_s))[:, int(entry)] = float(mbps), float(lost)
        self.latest_s = max([self.latest_s, *self.entries.times_s[-1:]])
        for start, src, dst, queue, mbps, drops, _, span, _ in self._new_rows("links.csv"):
            link, group = self._links[from_text(src), from_text(dst)], QUEUE_GROUP[int(queue)]
            self.loads.at(float(start))[:, link, GROUPS.index(group)] += float(mbps), int(drops)
            self.latest_s = max(self.latest_s, float(start) + float(span))
        place = self._read_to[SLOTS]
        for line in self._news(SLOTS).splitlines(keepends=True):
            if place:
                self._slots_from.setdefault(float(line.partition(b",")[0]), place)
            place += len(line)

    def by_slot(self, times_s: list[float]) -> dict[tuple[int, int], float] | None:
        """The mean Mbit/s received at these times, by entry and slot; None if the run kept none."""
        if not (self.folder and self._slots_from):
            return None
        mbps: dict[tuple[int, int], float] = defaultdict(float)
        with (self.folder / SLOTS).open("rb") as file:
            for time_s in self._slots_from.keys() & times_s:
                file.seek(self._slots_from[time_s])
                for row in (line.split(b",") for line in file if line.endswith(b"\n")):
                    if float(row[0]) != time_s:
                        break
                    mbps[int(row[1]), int(row[2])] += float(row[3]) / len(times_s)
        return mbps

    def _news(self, name: str) -> bytes:
        """Return the whole lines that a file has gained since the last call."""
        if self.folder is None or not (self.folder / name).exists():
            return b""
        with (self.folder / name).open("rb") as file:
            file.seek(self._read_to[name])
            data = file.read()
        whole = data[: data.rfind(b"\n") + 1]
        self._read_to[name] += len(whole)
        return whole

    def _new_rows(self, name: str) -> list[list[str]]:
        rows = csv.reader(io.StringIO(self._news(name).decode(), newline=""))
        return [row for row in rows if row[0] != "time_s"]
