"""Kuijia's Figure 16 (§5.4): what crosses s3 → s5 before and after s2–s3 fails."""

from matplotlib.figure import Figure

from controller.settings import Failover
from controller.te.protection import crosses
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, effect, size
from experiments.papers.kuijia import gscale, senders
from experiments.papers.kuijia.arms import ARMS, KUIJIA, LITTLE, RESCALING, VISIBLE, tunnels_of
from experiments.papers.kuijia.gscale import HIGH, LINKS, LOW, MIDDLE_MBPS, NETWORK, TWO_CLASSES
from experiments.papers.kuijia.senders import GOODPUT, QUEUES
from experiments.report.colours import CLASS_COLOURS
from experiments.scenario import Scenario
from topos.model import Flow, Path

WATCHED = ("s3", "s5")
PAPER_BEFORE_MBPS, PAPER_AFTER_MBPS = 697.263, 631.937  # low aboriginal, under rescaling
COLOURS = {  # from the bottom of a bar to its top
    "low aboriginal": CLASS_COLOURS[LOW],
    "low victim": CLASS_COLOURS[LOW],
    "high aboriginal": CLASS_COLOURS[HIGH],
    "high victim": CLASS_COLOURS[HIGH],
    "rerouted away": "0.8",
}


def scenario(lab: Lab, arm: Failover) -> Scenario:
    """Build the failure of the paper's Figure 15, from the one rate before it that §5.4 gives."""
    aboriginal_mbps = PAPER_BEFORE_MBPS / GOODPUT / TWO_CLASSES.classes[LOW]
    tunnels: dict[Path, float] = {
        ("s3", "s2", "s1"): MIDDLE_MBPS - aboriginal_mbps,
        ("s3", "s5", "s4", "s1"): aboriginal_mbps / 2,
        ("s3", "s5", "s6", "s1"): aboriginal_mbps / 2,
    }
    traffic = gscale.traffic_of({Flow("s3", "s1"): tunnels}, TWO_CLASSES)
    down_s = gscale.time_down_s(lab, TWO_CLASSES)
    made = senders.failure_run(arm, NETWORK, traffic, LINKS[:1], TWO_CLASSES.up_s, down_s)
    return senders.on_clock(lab, made.with_emulation(scale=TWO_CLASSES.scale), 1)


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
    return Data({"traffic": kind, **total} for kind, total in totals.items())


def measure(lab: Lab) -> Listing[Trial]:
    """Fail s2–s3, and find the share of its rate that each kind of traffic on s3 → s5 keeps."""
    runs = yield from lab.emulate_all([scenario(lab, arm) for arm in ARMS])
    data = [
        {"failover": arm, **row}
        for arm, results in zip(ARMS, runs, strict=True)
        for row in volumes(tunnels_of(results))
    ]
    values = {
        f"{row['failover']} {row['traffic']}": row["after_mbps"] / row["was_mbps"]
        for row in data
        if row["was_mbps"]
    }
    for priority in ("high", "low"):
        values[priority] = min(kept for key, kept in values.items() if f" {priority} " in key)
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the link's traffic as stacked bars, before and after the failure, for both failovers."""
    axes = figure.subplots()
    bars = [(arm, when) for arm in ARMS for when in ("before", "after")]
    labels = [f"{ARMS[arm]}, {when}" for arm, when in bars]
    bottoms = [0.0] * len(bars)
    for kind, colour in COLOURS.items():
        rows = data.where(traffic=kind)
        mbps = [GOODPUT * rows.where(failover=arm).mean(f"{when}_mbps") for arm, when in bars]
        if not any(mbps):
            continue
        alpha, ink = (0.4, "black") if kind.endswith("victim") else (1, "white")
        drawn = axes.bar(labels, mbps, 0.6, bottoms, color=colour, alpha=alpha, label=kind)
        texts = [f"{each:.0f}" if each >= 15 else "" for each in mbps]
        axes.bar_label(drawn, texts, label_type="center", fontsize=8, color=ink)
        bottoms = [bottom + each for bottom, each in zip(bottoms, mbps, strict=True)]
    paper_points(axes, [0, 1], [PAPER_BEFORE_MBPS, PAPER_AFTER_MBPS])
    axes.set(ylabel="Goodput over s3 → s5 (Mbit/s)", ylim=(0, 1.05 * max(bottoms)))
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), reverse=True)


_KEPT = PAPER_AFTER_MBPS / PAPER_BEFORE_MBPS
_LOW = "the share of its rate that low-priority aboriginal traffic keeps"
EXPERIMENT = Experiment(
    shows="one link's traffic by priority, through a failure",
    claim=(
        "On s3 → s5, high-priority traffic is unharmed when 2-3 fails, and low-priority aboriginal "
        "traffic falls from 697 to 632 Mbit/s under rescaling but not under Kuijia."
    ),
    mode="emulated",
    network=NETWORK,
    inputs=(
        "The pair 3 → 1 sends twelve TCP connections over the tunnels of the paper's Figure 15, "
        "at scale 1. Low-priority aboriginal goodput is the paper's 697 Mbit/s, and high priority "
        "a tenth of that. The text gives no other rate. So the two surviving tunnels carry equal "
        "parts, the victims send the rest of the 1.2 Gbit/s demand, and the flows that leave the "
        f"link at the failure are omitted. {QUEUES}"
    ),
    findings=(
        effect(
            "kuijia low aboriginal",
            f"Kuijia: {_LOW}",
            "nearly all",
            "{:.1%}",
            least=1 - LITTLE,
            control=("rescale low aboriginal", RESCALING),
        ),
        size(
            "rescale low aboriginal",
            f"rescaling: {_LOW}",
            f"{_KEPT:.1%}",
            "{:.1%}",
            least=_KEPT - VISIBLE,
            most=1 - VISIBLE,
            control=("kuijia low aboriginal", KUIJIA),
            reason=(
                "The loss turns on the victims' rate, which the paper's text does not give. Ours "
                "is the most that the demand allows, and the pair may have been allocated less."
            ),
        ),
        effect(
            "high",
            "the least that high-priority traffic keeps, victim or not, under either failover",
            "nearly all",
            "{:.1%}",
            least=1 - LITTLE,
            control=("low", "the traffic of low priority in its place"),
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=6,
)
