"""SWAN's Figure 17 (§6.6): how long an update takes, and on what."""

from collections.abc import Mapping
from itertools import pairwise
from statistics import median

from matplotlib.figure import Figure

from controller.distance import control_delays_s
from experiments.papers.harness.marks import paper_line
from experiments.papers.harness.model import Data, Experiment, Trial, illustration
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.study import CONTROL, NETWORKS, Change, Study, draw_cdf
from experiments.papers.swan.update_timeline import step_s
from experiments.report.colours import PALETTE

PARTS = {
    "allocate_s": "compute the allocation",
    "lower_s": "lower rates, and plan",
    "flux_s": "change the switches",
    "raise_s": "raise rates",
}


def timeline(change: Change, delays_s: Mapping[str, float]) -> dict[str, float]:
    """Return the seconds that each part of an update takes, and their total.

    The plan is computed while services slow down, which takes one period of the hosts.
    """
    configurations = [change.before, *(step.configuration for step in change.update.steps)]
    parts = {
        "allocate_s": change.update.solve_seconds,
        "lower_s": max(CONTROL.host_period_s, change.planning_s),
        "flux_s": sum(step_s(old, new, delays_s) for old, new in pairwise(configurations)),
        "raise_s": CONTROL.host_period_s,
    }
    return parts | {"total_s": sum(parts.values()), "planning_s": change.planning_s}


def _timelines(study: Study, quick: bool) -> Trial:
    """Find the median update time, and the mean time spent changing switches."""
    delays_s = control_delays_s(study.topology, None)
    changes = study.changes(swan_study.updates_of(quick))
    rows = Data({"steps": len(each.update.steps), **timeline(each, delays_s)} for each in changes)
    values = {"total": median(rows.column("total_s")), "flux": 1000 * rows.mean("flux_s")}
    return Trial(values, rows)


def plot(figure: Figure, data: Data) -> None:
    """Draw the CDF of update times, and the mean time of each part of an update."""
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    for name, label in NETWORKS.items():
        rows, start_s = data.where(network=name), 0.0
        draw_cdf(left, rows.column("total_s"), name)
        for part, colour in zip(PARTS, PALETTE[2:], strict=False):
            mean_s = rows.mean(part)
            bar = right.barh(label, mean_s, 0.4, start_s, color=colour)
            right.bar_label(bar, [f"{mean_s:.2f}"], label_type="center")
            start_s += mean_s
    paper_line(left, 22, vertical=True)
    left.set_xlabel("Update time (s)")
    left.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, 1.1), ncols=3)
    right.set(xlabel="Mean time from the start of the epoch (s)", xlim=(-1, None))
    right.legend(right.containers[: len(PARTS)], PARTS.values(), frameon=False, ncols=2, loc=10)


EXPERIMENT = Experiment(
    shows="update time",
    mode="simulated",
    claim="An update takes about 22 s, and the switches are changing for only 600 ms of it.",
    inputs=(
        f"{swan_study.INPUTS} The controller plans 24 updates in a row. The two waits of 10 s are "
        "the paper's. Computing is timed on this machine. Switches work in parallel at 2 ms a "
        "rule, and each step takes a round trip from a central site."
    ),
    findings=swan_study.on_stand_in(
        illustration(
            "total",
            "median update time",
            "22 s",
            "{:.1f} s",
            "Twenty of these seconds are an input.",
        ),
        illustration(
            "flux",
            "mean time that switches are changing",
            "600 ms",
            "{:.0f} ms",
            "It follows from the stand-in's distances and the 2 ms a rule, which are inputs.",
        ),
    ),
    measure=swan_study.per_network(_timelines),
    plot=plot,
)
