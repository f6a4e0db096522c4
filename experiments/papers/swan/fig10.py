"""SWAN's Figure 10 (§5.2): the testbed's throughput over time, beside the optimal method's."""

from collections import defaultdict
from functools import cache
from itertools import groupby, pairwise

import numpy as np
from matplotlib.figure import Figure

from controller.te.model import Problem
from controller.te.schemes import find_tunnels, solve
from experiments.loader.file import load_scenario
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.swan.update_measures import smoothed
from experiments.report.plots import CLASS_COLOURS, PALETTE
from experiments.results import Results
from experiments.scenario import Cycle, Entry, Scenario
from testbed.measurement.fidelity import Array
from testbed.measurement.meter import INTERVAL_S
from topos.model import Flow, TrafficClass

QUICK_COMPRESSION = 10
PARTS = ("total", *(cls.value for cls in TrafficClass))


def compressed(scenario: Scenario, compression: float) -> Scenario:
    """The same scenario with its control periods, cycles and duration all at another speed."""
    factor = scenario.control.compression / compression

    def hurried(entry: Entry) -> Entry:
        if entry.cycle is None:
            return entry
        cycle = Cycle(
            period_s=entry.cycle.period_s * factor,
            levels_mbps=entry.cycle.levels_mbps,
            phase_s=entry.cycle.phase_s * factor,
        )
        return entry.model_copy(update={"cycle": cycle})

    traffic = tuple(map(hurried, scenario.traffic))
    return scenario.with_control(compression=compression).model_copy(
        update={"traffic": traffic, "duration_s": scenario.duration_s * factor}
    )


def optimal_mbps(scenario: Scenario, time_s: Array) -> Array:
    """Return the mean rate by interval and class, if `optimal` followed each change at once."""
    control = scenario.with_control(scheme="optimal").control
    pairs = sorted({entry.flow.pair for entry in scenario.traffic})
    tunnels = find_tunnels(scenario.topology, pairs, control)

    @cache  # the cycles come round again
    def carried(wanted: tuple[float, ...]) -> Array:
        demands: dict[Flow, float] = defaultdict(float)
        for entry, mbps in zip(scenario.traffic, wanted, strict=True):
            demands[entry.flow] += mbps
        totals = dict.fromkeys(TrafficClass, 0.0)
        for flow, rates in solve(Problem(scenario.topology, demands, tunnels, control)).items():
            totals[flow.cls] += sum(rates.values())
        return np.array(list(totals.values()))

    wanted = [entry.demand_mbps for entry in scenario.traffic]
    moments, levels = [0.0], [carried(tuple(wanted))]
    for at_s, changes in groupby(scenario.demand_changes(), lambda change: change.at_s):
        for change in changes:
            wanted[change.entry] = change.demand_mbps
        moments.append(at_s)
        levels.append(carried(tuple(wanted)))
    result = np.zeros((len(time_s), len(TrafficClass)))
    for (start_s, end_s), level in zip(pairwise([*moments, np.inf]), levels, strict=True):
        overlap_s = np.minimum(time_s + INTERVAL_S, end_s) - np.maximum(time_s, start_s)
        result += np.outer(np.maximum(overlap_s, 0) / INTERVAL_S, level)
    return result


def compare(results: Results) -> Trial:
    """Return a run's throughput over the optimal, in total and by class, with its curves."""
    scenario = results.scenario
    series = results.series.between(0, scenario.duration_s)
    member = np.array([[entry.cls is cls for cls in TrafficClass] for entry in scenario.traffic])
    swan, optimal = (
        dict(zip(PARTS, (by_class.sum(axis=1), *by_class.T), strict=True))
        for by_class in (series.received_mbps @ member, optimal_mbps(scenario, series.time_s))
    )
    updates = {int(record["time_s"] / INTERVAL_S) for record in results.records("update")}
    data = [
        {
            "time_s": time_s,
            "paper_time_s": time_s * scenario.control.compression,
            "update": int(round(time_s / INTERVAL_S) in updates),
            **{f"swan_{part}_mbps": swan[part][row] for part in PARTS},
            **{f"optimal_{part}_mbps": optimal[part][row] for part in PARTS},
        }
        for row, time_s in enumerate(series.time_s)
    ]
    return Trial({part: swan[part].sum() / optimal[part].sum() for part in PARTS}, data)


def measure(lab: Lab) -> Trial:
    """Emulate the scenario `swan-testbed`, and compare its throughput with the optimal."""
    scenario = load_scenario("swan-testbed")
    return compare(lab.emulate(compressed(scenario, QUICK_COMPRESSION if lab.quick else 1)))


def plot(figure: Figure, data: Data) -> None:
    """Draw the first repeat's throughput beside the optimal, in total and by class."""
    figure.set_size_inches(10, 7)
    rows = select(data, repeat=1)
    minutes = np.array(column(rows, "paper_time_s")) / 60
    total, by_class = figure.subplots(2, sharex=True)

    def gbps(method: str, part: str) -> Array:
        return smoothed(column(rows, f"{method}_{part}_mbps"), 5) / 1000

    total.plot(minutes, gbps("optimal", "total"), "k--", label="optimal")
    total.plot(minutes, gbps("swan", "total"), color=PALETTE[3], label="SWAN")
    for cls, colour in CLASS_COLOURS.items():
        by_class.plot(minutes, gbps("swan", cls), color=colour, label=cls)
        by_class.plot(minutes, gbps("optimal", cls), "--", color=colour, lw=1)
    by_class.plot([], [], "k--", lw=1, label="optimal")
    updates = minutes[np.flatnonzero(column(rows, "update"))]
    for axes in (total, by_class):
        axes.set(ylabel="Throughput (Gbit/s)", ylim=(0, 1.08 * axes.get_ylim()[1]))
        top = axes.get_ylim()[1]
        axes.vlines(updates, 0, top, "0.5", "dotted", label="update begins", lw=1)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    by_class.set_xlabel("Time, uncompressed (min)")


EXPERIMENT = Experiment(
    shows="throughput over time beside optimal",
    mode="emulated",
    inputs=(
        "The scenario `swan-testbed`, at the paper's own periods (ten times as fast if quick). "
        "The demands' shapes and sizes are stand-ins. `optimal` is computed, for the true "
        "demands at each moment."
    ),
    findings=(
        Finding("total", "share of optimal, all traffic", "close to optimal", "{:.1%}", least=0.95),
        *(Finding(c, f"share of optimal, {c}", "not given", "{:.1%}") for c in PARTS[1:]),
    ),
    measure=measure,
    plot=plot,
    repeats=1,
)
