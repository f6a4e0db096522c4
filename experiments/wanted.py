"""What each traffic entry wanted over time, and the share of it that arrived."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from controller.ipc.records import Record
from experiments.scenario import DemandEvent, Entry, Scenario
from testbed.measurement.fidelity import Array


def finish_times_s(log: Iterable[Record]) -> dict[int, float]:
    """Return by entry when the log says that a transfer or a command ended."""
    return {entry: record["time_s"] for record in log for entry in record.get("entries", ())}


def wanted_mbps(
    scenario: Scenario,
    starts_s: Array,
    interval_s: float,
    finished_s: Mapping[int, float] | None = None,
) -> Array:
    """Mean demand by interval and entry; infinite where it was unbounded for part of the time.

    An entry in `finished_s` wants nothing from then on.
    """
    events = defaultdict(list)
    for event in scenario.events:
        if isinstance(event, DemandEvent):
            events[event.entry].append((event.at_s, event.demand_mbps))
    for index, end_s in (finished_s or {}).items():
        events[index] = [
            *(each for each in events[index] if each[0] < end_s),
            (min(end_s, scenario.duration_s), 0.0),
        ]
    ends_s = np.minimum(starts_s + interval_s, scenario.duration_s)
    table = np.empty((len(starts_s), len(scenario.traffic)))
    for index, entry in enumerate(scenario.traffic):
        times_s, levels = _demand_levels(entry, events[index], scenario.duration_s)
        unbounded = np.isinf(levels)
        table[:, index] = _interval_means(times_s, np.where(unbounded, 0, levels), starts_s, ends_s)
        if unbounded.any():
            table[_interval_means(times_s, unbounded * 1.0, starts_s, ends_s) > 1e-6, index] = (
                math.inf
            )
    return table


def met_percent(wanted: Array, received: Array) -> float | None:
    """Received over wanted, while the demand is bounded. None if nothing bounded was wanted."""
    bounded = np.isfinite(wanted)
    total = wanted[bounded].sum()
    return round(float(100 * received[bounded].sum() / total), 3) if total else None


def _demand_levels(
    entry: Entry, events: list[tuple[float, float]], end_s: float
) -> tuple[Array, Array]:
    """Return the times at which the entry's demand levels begin (then `end_s`), and the levels."""
    times_s, levels = np.zeros(1), np.array([entry.demand_mbps])
    if cycle := entry.cycle:  # as `Cycle.changes`, which takes a second for a week of G-Scale
        step_s, until_s = cycle.period_s / len(cycle.levels_mbps), min([(end_s, 0), *events])[0]
        first = math.floor(cycle.phase_s / step_s + 1e-9)
        steps = np.arange(first + 1, math.ceil((until_s + cycle.phase_s) / step_s - 1e-9))
        times_s = np.r_[0, steps * step_s - cycle.phase_s]
        levels = np.r_[levels, np.take(cycle.levels_mbps, steps % len(cycle.levels_mbps))]
    times_s = np.r_[times_s, [at_s for at_s, _ in events], end_s]
    return times_s, np.r_[levels, [mbps for _, mbps in events]]


def _interval_means(times_s: Array, levels: Array, starts_s: Array, ends_s: Array) -> Array:
    if len(levels) == 1:
        return np.full(len(starts_s), levels[0])
    area = np.r_[0, np.cumsum(levels * np.diff(times_s))]
    between = np.interp(ends_s, times_s, area) - np.interp(starts_s, times_s, area)
    return np.asarray(np.round(between / np.maximum(ends_s - starts_s, 1e-9), 6))
