"""What an entry wants: a rate, as much as there is, or a cycle of rates."""

import math
from collections.abc import Iterable, Mapping, Sequence

from experiments.loader.tree import Value
from experiments.scenario import Cycle, Entry, count_changes
from topos import units
from topos.model import Flow, TrafficClass
from topos.workloads import Matrices

UNBOUNDED = "unbounded"
SHORTEST_STEP_S = 0.1
MOST_CHANGES = 5_000_000
USUAL_SAMPLES = 400_000


def read_demand(value: Value, flow: Flow) -> float:
    """Read a demand in Mbit/s. `unbounded` gives inf, and is refused for interactive traffic."""
    if value.text().lower() != UNBOUNDED:
        return value.read(units.rate_mbps)
    if flow.cls is TrafficClass.INTERACTIVE:
        value.fail("interactive traffic is never limited, so it cannot be unbounded; give a rate")
    return math.inf


def read_cycle(value: Value) -> Cycle:
    """Read a `cycle`: its period, two or more levels, and perhaps a phase."""
    fields = value.fields(("period", "levels"), ("phase",))
    levels = []
    for level in fields["levels"].items():
        if level.text().lower() == UNBOUNDED:
            level.fail("a level cannot be unbounded; give a rate above what the links carry")
        levels.append(level.read(units.rate_mbps))
    if len(levels) < 2:
        fields["levels"].fail("a cycle needs at least two levels; for one, write `demand`")
    period_s = fields["period"].read(units.time_s)
    if (step_s := round(period_s / len(levels), 9)) < SHORTEST_STEP_S:
        fields["period"].fail(
            f"each level would last {1000 * step_s:g} ms; the least is {1000 * SHORTEST_STEP_S:g}"
        )
    phase_s = fields["phase"].read(units.time_s) if "phase" in fields else 0
    return Cycle(period_s=period_s, levels_mbps=tuple(levels), phase_s=phase_s % period_s)


def first_level_mbps(cycle: Cycle) -> float:
    """Return the cycle's demand at time 0, allowing for its phase."""
    return cycle.changes(SHORTEST_STEP_S)[0][1]


def check_changes(section: Value, entries: Iterable[Entry], duration_s: float) -> None:
    """Raise an InputError at `section` if the cycles change demand over MOST_CHANGES times."""
    if (changes := count_changes(entries, duration_s)) > MOST_CHANGES:
        section.fail(
            f"the cycles change demand {changes:,.0f} times, and the most is {MOST_CHANGES:,}; "
            "give longer periods or a shorter duration"
        )


def sample_interval_s(entries: Sequence[Entry], duration_s: float, usual_s: float) -> float:
    """The time between simulated samples: `usual_s`, unless a trace would then write too many.

    It is then the shortest round part of a matrix's time that writes few enough.
    """
    steps_s = [e.cycle.period_s / len(e.cycle.levels_mbps) for e in entries if e.cycle]
    least_s = duration_s * len(entries) / USUAL_SAMPLES
    if not steps_s or least_s <= usual_s:
        return usual_s
    parts = (first * 10**power for power in range(7) for first in (1, 2, 3, 5, 6))
    choices = (round(min(steps_s) / part, 6) for part in parts)
    return min((each for each in choices if each >= least_s), default=round(min(steps_s), 6))


def replay(matrices: Matrices, each_s: float) -> dict[Flow, Cycle]:
    """Turn a series of matrices, each lasting `each_s`, into a cycle of demand for each flow."""
    period_s = each_s * len(matrices)
    return {
        flow: Cycle(period_s=period_s, levels_mbps=tuple(float(f"{x:.6g}") for x in levels))
        for flow, levels in zip(matrices.flows, matrices.mbps.T.tolist(), strict=True)
    }


def read_each(fields: Mapping[str, Value], default_s: float) -> float:
    """Read `each`, the seconds that one matrix of a series lasts, or else return `default_s`."""
    if "each" not in fields:
        return default_s
    if (each_s := fields["each"].read(units.time_s)) < SHORTEST_STEP_S:
        fields["each"].fail(f"a matrix must last at least {1000 * SHORTEST_STEP_S:g} ms")
    return each_s
