"""SWAN's Figure 10 (§5.2): the testbed's throughput over time, beside the optimal method's."""

from collections import Counter
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from controller.te.model import Problem, rates
from controller.te.schemes import solve
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, effect, illustration
from experiments.papers.swan import testbed_runs
from experiments.papers.swan.testbed_runs import QUEUE_MB, demands_at
from experiments.papers.swan.update_measures import smoothed
from experiments.report.colours import PALETTE
from experiments.results import Results
from experiments.scenario import Scenario
from testbed.measurement.fidelity import Array
from testbed.measurement.meter import INTERVAL_S
from topos.model import Flow, TrafficClass
from topos.networks.builtin import FIVE_DC_DUAL

QUICK_SCALE, QUICK_COMPRESSION = 0.02, 15
PARTS = ("total", *(cls.value for cls in TrafficClass))
NEVER: dict[str, object] = {"controller_period_s": 1e6}
ARMS: dict[str, dict[str, object]] = {
    "SWAN": {},
    "no adjustments": {"adjust": False},
    "frozen splits": NEVER,
    "frozen": NEVER | {"adjust": False},
}
CLOSE = 0.95


def scenario_of(lab: Lab, arm: str) -> Scenario:
    """Half a period of the controller to settle, and then one of the demands: three updates."""
    scenario, scale = testbed_runs.testbed_scenario(lab.repeat), 1.0
    if lab.quick:
        scenario, scale = testbed_runs.compressed(scenario, QUICK_COMPRESSION), QUICK_SCALE
    scenario = scenario.lasting(settled_s(scenario) + testbed_runs.period_s(scenario))
    if lab.virtual:
        scenario = scenario.with_emulation(queue_bytes=round(QUEUE_MB * 1e6 * scale))
    named = scenario.model_copy(update={"name": arm.lower().replace(" ", "-")})
    return lab.at_virtual_scale(named.with_control(**ARMS[arm]), scale)


def settled_s(scenario: Scenario) -> float:
    """Return when measuring begins. The brokers' period is the paper's minute in every arm."""
    return scenario.control.periods.service_s / 2


def optimal_mbps(scenario: Scenario, time_s: Array) -> Array:
    """Return the rates by sample and class that any paths carry of each minute's mean demand."""
    control = scenario.with_control(scheme="optimal").control
    minutes = (time_s - settled_s(scenario) + 1e-6) // control.periods.service_s
    result = np.zeros((len(time_s), len(TrafficClass)))
    for minute in set(minutes):
        moments, mean = time_s[minutes == minute] + INTERVAL_S / 2, dict[Flow, float]()
        for at_s in moments.tolist():
            for flow, mbps in demands_at(scenario, at_s).items():
                mean[flow] = mean.get(flow, 0) + mbps / len(moments)
        totals = Counter[TrafficClass]()
        for flow, mbps in rates(solve(Problem(scenario.topology, mean, {}, control))).items():
            totals.update({flow.cls: mbps})
        result[minutes == minute] = [totals[cls] for cls in TrafficClass]
    return result


def compare(results: Results) -> Data:
    """Return a run's throughput and the optimal in each interval, in total and by class."""
    scenario = results.scenario
    series = results.series.between(settled_s(scenario), scenario.duration_s)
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


def dip_points(data: Data, starts_s: list[float], span_s: float) -> float:
    """Return how far the share of optimal falls from `span_s` before to after, on average."""
    return 100 * fmean(share(data, t - span_s, t) - share(data, t, t + span_s) for t in starts_s)


def measure(lab: Lab) -> Listing[Trial]:
    """Emulate the testbed under each of `ARMS`, and find each class's share of optimal."""
    results = yield from lab.emulate_all([scenario_of(lab, arm) for arm in ARMS])
    curves = dict(zip(ARMS, map(compare, results), strict=True))
    starts_s = curves["SWAN"].where(update=1).column("time_s")
    values = {f"{arm} {part}": share(curves[arm], part=part) for arm in ARMS for part in PARTS}
    host_s = results[0].scenario.control.periods.host_s
    values |= {f"{arm} dip": dip_points(curves[arm], starts_s, host_s) for arm in ARMS}
    return Trial(values, [{"run": run, **row} for run, rows in curves.items() for row in rows])


def plot(figure: Figure, data: Data) -> None:
    """Draw the first repeat's throughput beside the optimal, in total and for each class."""
    figure.set_size_inches(10, 7)
    first = data.where(repeat=1)
    swan = first.where(run="SWAN")
    minutes = np.array(swan.column("paper_time_s")) / 60
    for axes, part in zip(figure.subplots(2, 2, sharex=True).flat, PARTS, strict=True):
        best = np.array(swan.column(f"optimal_{part}_mbps")) / 1000
        axes.plot(minutes, best, "k--", label="optimal", zorder=4)
        for arm, colour in zip(ARMS, PALETTE, strict=False):
            gbps = smoothed(first.where(run=arm).column(f"swan_{part}_mbps"), 5) / 1000
            axes.plot(minutes, gbps, color=colour, lw=1.2, label=arm)
        top, starts = 1.08 * axes.get_ylim()[1], minutes[np.flatnonzero(swan.column("update"))]
        axes.vlines(starts, 0, top, "0.5", "dotted", label="an update begins", lw=1)
        axes.set(title=part.capitalize(), ylabel="Throughput (Gbit/s)", ylim=(0, top))
    for axes in figure.axes[2:]:
        axes.set_xlabel("Time, uncompressed (min)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)


def _share_row(arm: str, part: str) -> Finding:
    claim = f"{arm}: share of optimal, {'all' if part == 'total' else part} traffic"
    if arm == "frozen splits":
        why = "Where this is as high as SWAN's, new rates do the work and new splits add nothing."
        return illustration(f"{arm} {part}", claim, "not given", "{:.1%}", why)
    return effect(
        f"{arm} {part}",
        claim,
        "close to optimal",
        "{:.1%}",
        least=CLOSE,
        control=(f"frozen {part}", "no update at all"),
        topic="close",
        reason=(
            "The paper gives no figure for 'close'. A rise in elastic demand waits to be granted, "
            "and background takes its place. Interactive traffic is never limited, in any arm."
        ),
    )


EXPERIMENT = Experiment(
    shows="throughput over time beside optimal",
    claim="On the testbed SWAN's throughput stays close to optimal, and dips only during updates.",
    mode="emulated",
    network=FIVE_DC_DUAL,
    inputs=(
        f"{testbed_runs.DEMANDS} Links run at their true rates, queues hold the paper's "
        f"{QUEUE_MB} MB, a rule takes 2 ms, and the paper's periods are divided by five. Optimal "
        "is what any paths carry of each minute's mean demand. Shares cover three minutes. Our "
        "brokers adjust rates on any change of 15%, and the paper's only on radical ones, so SWAN "
        "is also judged with no adjustments. With frozen splits, adjustments alone change rates. "
        "A dip compares the T_h after an update begins with the T_h before."
    ),
    findings=(
        *(_share_row(arm, part) for arm in list(ARMS)[:2] for part in PARTS),
        effect(
            "SWAN dip",
            "fall in the share of optimal as an update begins, in points",
            "dips during updates",
            "{:.1f}",
            control=("frozen dip", "the same moments with no update"),
            least=1,
            reason="A dip's depth depends on how far demands change, which the paper withholds.",
        ),
        *(_share_row("frozen splits", part) for part in ("total", *PARTS[2:])),
    ),
    measure=measure,
    plot=plot,
)
