"""Kuijia's Figure 16 (§5.4): what crosses s3 → s5 before and after s2–s3 fails."""

from statistics import fmean

from matplotlib.figure import Figure

from controller.te.protection.rescale import crosses
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.kuijia.arms import ARMS, LITTLE, VISIBLE
from experiments.papers.kuijia.gscale import (
    HIGH,
    INPUTS,
    LINKS,
    LOW,
    MIDDLE_MBPS,
    TWO_CLASSES,
    WATCHED,
    sweep,
)
from experiments.report.plots import PALETTE

COLOURS = {
    "high aboriginal": PALETTE[1],
    "high victim": PALETTE[4],
    "low aboriginal": PALETTE[0],
    "low victim": PALETTE[5],
    "rerouted away": "0.8",
}


def volumes(tunnels: Data) -> Data:
    """Return the Mbit/s that each kind of traffic delivers over s3 → s5, before and after.

    `was_mbps` is what the traffic that ends up on the link delivered before, on any path.
    """
    totals = {kind: {"before_mbps": 0.0, "after_mbps": 0.0, "was_mbps": 0.0} for kind in COLOURS}
    for row in tunnels:
        victim = row["group"] == "victim"
        priority = {HIGH: "high", LOW: "low"}[row["class"]]
        kind = f"{priority} {'victim' if victim else 'aboriginal'}"
        if crosses(row["path"], [WATCHED]):
            totals["rerouted away" if victim else kind]["before_mbps"] += row["before_mbps"]
        if crosses((row["moved_to"] or ()) if victim else row["path"], [WATCHED]):
            totals[kind]["after_mbps"] += row["after_mbps"]
            totals[kind]["was_mbps"] += row["before_mbps"]
    return [{"traffic": kind, **total} for kind, total in totals.items()]


def measure(lab: Lab) -> Trial:
    """Fail s2–s3, and find the share of its rate that each kind of traffic on s3 → s5 keeps."""
    tunnels = sweep(lab, TWO_CLASSES, [MIDDLE_MBPS], LINKS[:1])
    data = [
        {"failover": arm, **row} for arm in ARMS for row in volumes(select(tunnels, failover=arm))
    ]
    values = {
        f"{row['failover']} {row['traffic']}": row["after_mbps"] / row["was_mbps"]
        for row in data
        if row["was_mbps"]
    }
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the link's traffic as stacked bars, before and after the failure, for both failovers."""
    axes = figure.subplots()
    bars = [(arm, when) for arm in ARMS for when in ("before", "after")]
    labels = [f"{ARMS[arm]}, {when}" for arm, when in bars]
    bottoms = [0.0] * len(bars)
    for kind, colour in reversed(COLOURS.items()):
        rows = select(data, traffic=kind)
        mbps = [fmean(column(select(rows, failover=arm), f"{when}_mbps")) for arm, when in bars]
        drawn = axes.bar(labels, mbps, 0.6, bottoms, color=colour, label=kind)
        texts = [f"{each:.0f}" if each >= 15 else "" for each in mbps]
        ink = "white" if kind.endswith("aboriginal") else "black"
        axes.bar_label(drawn, texts, label_type="center", fontsize=8, color=ink)
        bottoms = [bottom + each for bottom, each in zip(bottoms, mbps, strict=True)]
    axes.set(ylabel="Delivered over s3 → s5 (Mbit/s)", ylim=(0, 1.05 * max(bottoms)))
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), reverse=True)


def _keeps(arm: str, name: str, kind: str) -> Finding:
    key, claim = f"{arm} {kind}", f"{name}: {kind} traffic on s3 → s5 keeps"
    if (arm, kind) == ("rescale", "low aboriginal"):
        return Finding(key, claim, "90.6%", "{:.1%}", most=1 - VISIBLE)
    return Finding(key, claim, "nearly all", "{:.1%}", least=1 - LITTLE)


EXPERIMENT = Experiment(
    shows="one link's traffic by priority, through a failure",
    mode="emulated",
    inputs=f"{INPUTS} This is the failure of 2-3 in `kuijia-fig14`, at 1.2 Gbit/s.",
    findings=tuple(
        _keeps(arm, name, kind) for arm, name in ARMS.items() for kind in list(COLOURS)[:3]
    ),
    measure=measure,
    plot=plot,
)
