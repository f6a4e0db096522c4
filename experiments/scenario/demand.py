"""What each traffic entry wants over time, and the share of it that arrived."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.ipc.records import Record
from experiments.scenario.events import DemandEvent
from experiments.scenario.traffic import Cycle

if TYPE_CHECKING:
    from experiments.scenario import Scenario

Array = NDArray[np.float64]


class Levels(NamedTuple):
    """One entry's demand: when each level begins, the first at minus infinity, and its Mbit/s."""

    times_s: Array
    mbps: Array

    def at(self, time_s: Array | float) -> Array:
        """Return the demand at each time."""
        return np.asarray(self.mbps[np.searchsorted(self.times_s, time_s, "right") - 1])

    def until(self, end_s: float) -> "Levels":
        """Return the levels of an entry that wants nothing from `end_s` on."""
        before = self.times_s < end_s
        return Levels(np.r_[self.times_s[before], end_s], np.r_[self.mbps[before], 0])

    def means(self, starts_s: Array, ends_s: Array, end_s: float) -> Array:
        """Mean demand in intervals up to `end_s`; infinite where it is unbounded for a while."""
        if len(self.mbps) == 1:
            return np.full(len(starts_s), self.mbps[0])
        times_s, unbounded = np.r_[0, self.times_s[1:], end_s], np.isinf(self.mbps)

        def mean(levels: Array) -> Array:
            area = np.r_[0, np.cumsum(levels * np.diff(times_s))]
            between = np.interp(ends_s, times_s, area) - np.interp(starts_s, times_s, area)
            return np.asarray(np.round(between / np.maximum(ends_s - starts_s, 1e-9), 6))

        bounded = mean(np.where(unbounded, 0, self.mbps))
        if not unbounded.any():
            return bounded
        return np.where(mean(unbounded.astype(float)) > 1e-6, math.inf, bounded)


def levels_of(scenario: "Scenario", entries: Iterable[int] | None = None) -> Iterator[Levels]:
    """Yield the demand of these entries, or of all. An entry's first event ends its cycle."""
    events = defaultdict(list)
    for event in scenario.events:
        if isinstance(event, DemandEvent):
            events[event.entry].append(event)
    for index in range(len(scenario.traffic)) if entries is None else entries:
        entry, own = scenario.traffic[index], sorted(events[index], key=lambda event: event.at_s)
        times_s = np.array([-math.inf, *(event.at_s for event in own)])
        mbps = np.array([entry.demand_mbps, *(event.demand_mbps for event in own)], float)
        if cycle := entry.cycle:
            steps_s, levels = cycle.steps(own[0].at_s if own else scenario.duration_s)
            times_s = np.insert(times_s, 1, steps_s[1:])
            mbps = np.insert(mbps, 1, np.take(cycle.levels_mbps, levels[1:]))
        yield Levels(times_s, mbps)


def cycle_steps(scenario: "Scenario") -> Iterator[tuple[float, NDArray[np.intp], Array]]:
    """Yield each step of the cycles after time 0: its time, the entries that step, their Mbit/s.

    The caller leaves out the entries that have had a `DemandEvent`, which may be a user's.
    """
    together: dict[tuple[float, int, float], dict[int, Cycle]] = defaultdict(dict)
    for index, entry in enumerate(scenario.traffic):
        if cycle := entry.cycle:
            together[cycle.period_s, len(cycle.levels_mbps), cycle.phase_s][index] = cycle
    for cycles in together.values():
        entries = np.array([*cycles])
        mbps = np.array([cycle.levels_mbps for cycle in cycles.values()]).T
        times_s, levels = cycles[entries[0]].steps(scenario.duration_s)
        for at_s, level in zip(times_s[1:].tolist(), levels[1:], strict=True):
            yield at_s, entries, mbps[level]


def finish_times_s(log: Iterable[Record]) -> dict[int, float]:
    """Return by entry when the log says that a transfer or a command ended."""
    return {entry: record["time_s"] for record in log for entry in record.get("entries", ())}


def wanted_mbps(
    scenario: "Scenario",
    starts_s: Array,
    interval_s: float,
    finished_s: Mapping[int, float] | None = None,
) -> Array:
    """Mean demand by interval and entry. An entry in `finished_s` wants nothing from then on."""
    end_s = scenario.duration_s
    ends_s = np.minimum(starts_s + interval_s, end_s)
    table = np.empty((len(starts_s), len(scenario.traffic)))
    for index, levels in enumerate(levels_of(scenario)):
        if finished_s and index in finished_s:
            levels = levels.until(min(finished_s[index], end_s))
        table[:, index] = levels.means(starts_s, ends_s, end_s)
    return table


def met_percent(wanted: Array, received: Array) -> float | None:
    """Received over wanted, while the demand is bounded. None if nothing bounded was wanted."""
    bounded = np.isfinite(wanted)
    total = wanted[bounded].sum()
    return round(float(100 * received[bounded].sum() / total), 3) if total else None
