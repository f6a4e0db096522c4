"""SWAN's Figure 15 (§6.4): how far links are oversubscribed in staged and one-shot updates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from controller.distance import control_delays_s
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.study import NETWORKS, Change, keyed
from experiments.papers.swan.update_timeline import Overload, overload
from experiments.report.plots import PALETTE
from topos.model import Topology

TRAFFIC = ("non-background", "background")
CURVES = (("one-shot", "background"), ("one-shot", "non-background"), ("staged", "background"))


def arms(topology: Topology, change: Change, delays_s: Mapping[str, float]) -> dict[str, Overload]:
    """Return the links' overload when one update is made "staged" and when it is "one-shot".

    Both have the same ends, and both first lower each flow to the smaller of its two rates.
    """
    update = change.update
    moves = [step.configuration for step in update.steps if step.kind == "move"]
    start = replace(change.before, labels=moves[0].labels) if moves else change.before
    smaller = {flow: min(mbps, update.after[flow]) for flow, mbps in change.old_rates.items()}
    return {
        "staged": overload(topology, [start, *moves], update.during, delays_s),
        "one-shot": overload(topology, [start, *moves[-1:]], smaller, delays_s),
    }


def worst(data: Data, updates: str, traffic: str, name: str = "over_percent") -> float:
    """Return the highest value in column `name`, for one way of updating and kind of traffic."""
    return float(max(column(select(data, updates=updates, traffic=traffic), name)))


def measure(lab: Lab) -> Trial:
    """Replay each update staged and one-shot, and find the worst overload of any link."""
    values: dict[str, float] = {}
    data = []
    for study in swan_study.studies(lab):
        delays_s = control_delays_s(study.topology, None)
        rows = [
            {
                "network": study.name,
                "matrix": change.step,
                "updates": arm,
                "traffic": traffic,
                "link": f"{link.src} → {link.dst}",
                "over_percent": 100 * peak,
                "excess_mb": excess_mb,
            }
            for change in study.changes(swan_study.updates_of(lab))
            for arm, found in arms(study.topology, change, delays_s).items()
            for traffic, peaks, excesses in zip(TRAFFIC, *found, strict=True)
            for link, peak, excess_mb in zip(study.topology.links, peaks, excesses, strict=True)
        ]
        values |= keyed(
            study,
            staged=worst(rows, "staged", "background"),
            protected=worst(rows, "staged", "non-background"),
            one_shot=worst(rows, "one-shot", "background"),
            exposed=worst(rows, "one-shot", "non-background"),
            excess=worst(rows, "one-shot", "background", "excess_mb"),
            staged_excess=worst(rows, "staged", "background", "excess_mb"),
        )
        data += rows
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw CCDFs of oversubscription and excess traffic, with a row for each network."""
    grid = figure.subplots(2, 2, sharex="col", sharey=True)
    for panels, (name, label) in zip(grid, NETWORKS.items(), strict=True):
        for axes, measured in zip(panels, ("over_percent", "excess_mb"), strict=True):
            for (updates, traffic), colour in zip(CURVES, PALETTE, strict=False):
                rows = select(data, network=name, updates=updates, traffic=traffic)
                values = np.sort(column(rows, measured))
                at_least = np.arange(len(values), 0, -1) / len(values)
                axes.step(values, at_least, color=colour, label=f"{updates}, {traffic}")
            axes.set(yscale="log", title=label)
        panels[0].set_ylabel("CCDF over links\nand updates")
    grid[1, 0].set_xlabel("Oversubscription (% of capacity)")
    grid[1, 1].set_xlabel("Excess traffic (MB)")
    grid[0, 1].legend(frameon=False)


EXPERIMENT = Experiment(
    shows="oversubscription and excess bytes in updates",
    mode="simulated",
    inputs=(
        f"{swan_study.INPUTS} 24 updates (12 in quick mode), as the controller plans them. "
        "Switches work in parallel at 2 ms a rule, after the delay from a central site. "
        "Each value is of the worst link in the worst update."
    ),
    findings=swan_study.on_each_network(
        Finding("staged", "staged, background oversubscription", "11%", "{:.1f}%", most=11.2),
        Finding("protected", "staged, non-background oversubscription", "0", "{:.1f}%", most=0),
        Finding("one_shot", "one-shot, background oversubscription", "60%", "{:.1f}%", 30, 90),
        Finding("exposed", "one-shot, non-background oversubscription", "20%", "{:.1f}%", 10, 30),
        Finding("excess", "one-shot, excess traffic", "100s of MB", "{:.0f} MB", 100, 1000),
        Finding("staged_excess", "staged, excess traffic", "not in the text", "{:.0f} MB"),
    ),
    measure=measure,
    plot=plot,
    repeats=2,
)
