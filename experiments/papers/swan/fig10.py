"""SWAN's Figure 10 (§5.2): the testbed's throughput over time, beside the optimal method's."""

from collections import defaultdict
from functools import cache
from itertools import pairwise
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from controller.te.model import Problem
from controller.te.schemes import find_tunnels, solve
from experiments.papers.harness.lab import SCALE_CHECK, Lab, Listing
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Trial,
    effect,
    illustration,
)
from experiments.papers.swan.testbed_runs import SCALE, compressed, testbed_run
from experiments.papers.swan.update_measures import smoothed
from experiments.report.colours import CLASS_COLOURS, PALETTE
from experiments.results import Results
from experiments.scenario import Scenario
from testbed.measurement.fidelity import Array
from testbed.measurement.meter import INTERVAL_S
from topos.model import Flow, TrafficClass
from topos.networks.builtin import FIVE_DC_DUAL

HIGHER_SCALE = 0.06
FROZEN_COMPRESSION = 20  # no period of the control plane ends in that run, so it can be short
PARTS = ("total", *(cls.value for cls in TrafficClass))


def frozen(scenario: Scenario) -> Scenario:
    """Return one demand period of the scenario, in which the first allocation is never changed."""
    scenario = compressed(scenario, FROZEN_COMPRESSION)
    period_s = max(entry.cycle.period_s for entry in scenario.traffic if entry.cycle)
    never = {f"{part}_period_s": 1e6 for part in ("host", "service", "agent", "controller")}
    return scenario.with_control(**never).lasting(period_s).model_copy(update={"name": "frozen"})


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

    moments = sorted({0.0, *(change.at_s for change in scenario.demand_changes())})
    result = np.zeros((len(time_s), len(TrafficClass)))
    for start_s, end_s in pairwise([*moments, np.inf]):
        level = carried(tuple(scenario.demands_at(start_s)))
        overlap_s = np.minimum(time_s + INTERVAL_S, end_s) - np.maximum(time_s, start_s)
        result += np.outer(np.maximum(overlap_s, 0) / INTERVAL_S, level)
    return result


def compare(results: Results) -> Data:
    """Return a run's throughput and the optimal in each interval, in total and by class."""
    scenario = results.scenario
    series = results.series.between(0, scenario.duration_s)
    member = np.array([[entry.cls is cls for cls in TrafficClass] for entry in scenario.traffic])
    swan, optimal = (
        dict(zip(PARTS, (by_class.sum(axis=1), *by_class.T), strict=True))
        for by_class in (series.received_mbps @ member, optimal_mbps(scenario, series.time_s))
    )
    updates = {int(record["time_s"] / INTERVAL_S) for record in results.records("update")}
    return Data(
        {
            "time_s": time_s,
            "paper_time_s": time_s * scenario.control.compression,
            "update": int(round(time_s / INTERVAL_S) in updates),
            **{f"swan_{part}_mbps": swan[part][row] for part in PARTS},
            **{f"optimal_{part}_mbps": optimal[part][row] for part in PARTS},
        }
        for row, time_s in enumerate(series.time_s)
    )


def share(data: Data, start_s: float = 0, end_s: float = np.inf, part: str = "total") -> float:
    """Return throughput over the optimal between two times, from the curves of `compare`."""
    rows = Data(row for row in data if start_s <= row["time_s"] + 1e-6 < end_s)
    swan, optimal = (sum(rows.column(f"{method}_{part}_mbps")) for method in ("swan", "optimal"))
    return float(swan / optimal)


def dip_points(data: Data, span_s: float, earlier_s: float = 0) -> float:
    """Return how far the share of optimal falls as an update begins, as a mean over the updates.

    It compares `span_s` before and after each start, or each moment `earlier_s` before one.
    """
    moments_s = (start_s - earlier_s for start_s in data.where(update=1).column("time_s"))
    return 100 * fmean(share(data, t - span_s, t) - share(data, t, t + span_s) for t in moments_s)


def measure(lab: Lab) -> Listing[Trial]:
    """Emulate the testbed, its start at a second scale, and a frozen allocation."""
    scenario = testbed_run(lab, "staged")
    periods = scenario.control.periods
    start_s = periods.controller_s / 2
    end_s = start_s + periods.controller_s
    higher = 1.5 * SCALE if lab.quick else HIGHER_SCALE
    runs = {
        "SWAN": scenario,
        "frozen": frozen(scenario),
        "second scale": lab.at_second_scale(scenario.lasting(end_s), higher),
    }
    results = yield from lab.emulate_all(runs.values())
    curves = dict(zip(runs, map(compare, results), strict=True))
    swan = curves["SWAN"]
    values = {
        **{part: share(swan, start_s, part=part) for part in ("total", "elastic")},
        "frozen": share(curves["frozen"]),
        "dip": dip_points(swan, periods.host_s),
        "between": dip_points(swan, periods.host_s, earlier_s=start_s),
        "scale": 100 * (share(curves["second scale"], start_s) - share(swan, start_s, end_s)),
    }
    return Trial(values, [{"run": run, **row} for run, rows in curves.items() for row in rows])


def plot(figure: Figure, data: Data) -> None:
    """Draw the first repeat's throughput beside the optimal, in total and by class."""
    figure.set_size_inches(10, 7)
    total, by_class = figure.subplots(2, sharex=True)
    first = data.where(repeat=1)

    def curve(method: str, part: str, run: str = "SWAN") -> tuple[Array, Array]:
        rows = first.where(run=run)
        mbps = rows.column(f"{method}_{part}_mbps")
        gbps = smoothed(mbps, 5) / 1000 if rows else np.empty(0)
        return np.array(rows.column("paper_time_s")) / 60, gbps

    total.plot(*curve("optimal", "total"), "k--", label="optimal")
    total.plot(*curve("swan", "total"), color=PALETTE[3], label="SWAN")
    for run, colour in (("second scale", PALETTE[5]), ("frozen", "0.6")):
        if (line := curve("swan", "total", run))[0].size:
            total.plot(*line, color=colour, lw=1, label=run)
    for cls, colour in CLASS_COLOURS.items():
        by_class.plot(*curve("swan", cls), color=colour, label=cls)
        by_class.plot(*curve("optimal", cls), "--", color=colour, lw=1)
    by_class.plot([], [], "k--", lw=1, label="optimal")
    updates = np.array(first.where(update=1).column("paper_time_s")) / 60
    for axes in (total, by_class):
        axes.set(ylabel="Throughput (Gbit/s)", ylim=(0, 1.08 * axes.get_ylim()[1]))
        top = axes.get_ylim()[1]
        axes.vlines(updates, 0, top, "0.5", "dotted", label="update begins", lw=1)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    by_class.set_xlabel("Time, uncompressed (min)")


EXPERIMENT = Experiment(
    shows="throughput over time beside optimal",
    claim="On the testbed SWAN's throughput stays close to optimal, and dips only during updates.",
    mode="emulated",
    network=FIVE_DC_DUAL,
    inputs=(
        f"The scenario `swan-testbed` runs at scale {SCALE:g} on the virtual clock, with the "
        "paper's periods divided by five. All 20 pairs send three classes, each over 20 TCP "
        "connections. Background is unbounded, and is the largest class. The other demands are "
        "stand-ins for Figure 9: interactive alternates between 25 and 75 Mbit/s, and elastic "
        "steps between 100 and 300. Each repeat shuffles the pairs' phases. Shares cover one "
        "demand period, which has three updates. `optimal` is computed for the true demands at "
        "every moment, where the paper's is computed each minute. A dip compares the T_h after "
        "an update begins with the T_h before. The second scale covers the first update only."
    ),
    findings=(
        effect(
            "total",
            "share of optimal, all traffic",
            "close to optimal",
            "{:.1%}",
            control=("frozen", "the first allocation is never changed"),
            least=0.95,
            reason=(
                "The paper gives no figure for 'close', nor the sizes of its demands. The plot "
                "shows two losses that depend on them: elastic hosts wait for each rise in their "
                "demand to be granted, and background is held back during updates."
            ),
        ),
        effect(
            "dip",
            "fall in the share of optimal as an update begins, in points",
            "dips during updates",
            "{:.1f}",
            control=("between", "measured halfway between updates"),
            least=1,
            reason="A dip's depth depends on how far demands change, which the paper withholds.",
        ),
        illustration(
            "elastic",
            "share of optimal, elastic traffic",
            "not given",
            "{:.1%}",
            reason="The paper gives no figure for a single class.",
        ),
        illustration(
            "scale",
            f"share of optimal at scale {HIGHER_SCALE:g} less that at {SCALE:g}, in points",
            "not given",
            "{:+.1f}",
            reason=SCALE_CHECK,
        ),
    ),
    measure=measure,
    plot=plot,
)
