"""All that a run has written so far, kept by time so that any moment of it can be shown."""

import csv
import io
import json
from bisect import bisect_right
from collections import Counter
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
        self._read_to: Counter[str] = Counter()  # bytes, by file
        self._links = {pair: number for number, pair in enumerate(scenario.topology.link)}
        self._entries, self._samples = len(scenario.traffic), 0
        self.records: list[Record] = []
        self.received = Timed(self._entries)
        """Mbit/s by entry."""
        self.loads = Timed(2, len(self._links), len(GROUPS))
        """`MBPS` and `DROPS`, by link and group. A time at which no link was busy is missing."""
        self.drops = Timed(len(GROUPS))
        """Packets a second."""
        self.latest_s = 0.0

    def refresh(self) -> None:
        """Take in what the run has written since the last call."""
        lines = self._news("events.jsonl").split("\n")[:-1]
        self.records += upgrade("log", [json.loads(line) for line in lines])
        for time_s, _, _, _, mbps, _ in self._new_rows("samples.csv"):
            self.received.at(float(time_s))[self._samples % self._entries] = float(mbps)
            self._samples += 1
        self.latest_s = max([self.latest_s, *self.received.times_s[-1:]])
        for start, src, dst, queue, mbps, drops, _, span, _ in self._new_rows("links.csv"):
            link, group = self._links[from_text(src), from_text(dst)], QUEUE_GROUP[int(queue)]
            self.loads.at(float(start))[:, link, GROUPS.index(group)] += float(mbps), int(drops)
            self.drops.at(float(start))[GROUPS.index(group)] += int(drops) / float(span)
            self.latest_s = max(self.latest_s, float(start) + float(span))

    def _news(self, name: str) -> str:
        """Return the whole lines that a file has gained since the last call."""
        if self.folder is None or not (self.folder / name).exists():
            return ""
        with (self.folder / name).open("rb") as file:
            file.seek(self._read_to[name])
            data = file.read()
        whole = data[: data.rfind(b"\n") + 1]
        self._read_to[name] += len(whole)
        return whole.decode()

    def _new_rows(self, name: str) -> list[list[str]]:
        rows = csv.reader(io.StringIO(self._news(name), newline=""))
        return [row for row in rows if row[0] != "time_s"]
