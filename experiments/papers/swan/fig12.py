"""SWAN's Figure 12 (§6.2): the traffic that each scheme admits, against the optimal."""

from itertools import product

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, effect, illustration, size
from experiments.papers.swan.admissible import (
    MPLS,
    OPTIMAL,
    READINGS,
    REPEATS,
    SWAN,
    Arm,
    admitted,
    in_both_readings,
)
from experiments.papers.swan.study import COLOURS, INPUTS, NETWORKS, joined, on_each_network

ARMS = {
    "swan": SWAN,
    "uncontrolled": Arm(
        "SWAN without rate control",
        SWAN.settings.model_copy(update={"scheme": "swan-no-rate-control"}),
    ),
    "mpls": MPLS,
}
PAPER_PERCENT = (98, 71, 60)


def measure(lab: Lab) -> Listing[Trial]:
    """Find the traffic that each scheme admits, in percent of the optimal for that reading."""
    found = yield from admitted(lab, OPTIMAL, *ARMS.values())
    trials = []
    for name, how in product(NETWORKS, READINGS):
        own = {key: found[name, how, arm] for key, arm in ARMS.items()}
        best = found[name, how, OPTIMAL].scale
        percent = {key: 100 * each.scale / best for key, each in own.items()}
        values = percent | {f"{key}_lead": each - percent["mpls"] for key, each in percent.items()}
        values |= {f"{key}_wait": each.wait_min or 0 for key, each in own.items()}
        values["ceiling"] = 100 * best  # if it may wait, the day's traffic just fits
        data = [
            {"reading": how, "scheme": arm.label, "admissible_percent": percent[key]}
            | {"multiple": own[key].scale, "wait_min": own[key].wait_min}
            for key, arm in ARMS.items()
        ]
        trials.append((name, Trial({f"{how} {key}": x for key, x in values.items()}, data)))
    return joined(trials)


def plot(figure: Figure, data: Data) -> None:
    """Draw a panel for each reading, with a bar for each scheme and network."""
    panels, labels = figure.subplots(1, 2, sharey=True), [arm.label for arm in ARMS.values()]
    for axes, (how, words) in zip(panels, READINGS.items(), strict=True):
        for offset, (name, network) in zip((-0.2, 0.2), NETWORKS.items(), strict=True):
            own = data.where(network=name, reading=how)
            means = [own.where(scheme=label).mean("admissible_percent") for label in labels]
            rows = [row + offset for row in range(len(labels))]
            bars = axes.barh(rows, means, 0.38, color=COLOURS[name], label=network)
            axes.bar_label(bars, fmt="%.0f", label_type="center", color="white")
        paper_points(axes, PAPER_PERCENT, range(len(PAPER_PERCENT)))
        axes.set(
            title=words.capitalize(), xlabel="Admissible traffic (% of optimal)", xlim=(0, 105)
        )
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].invert_yaxis()
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False)


EXPERIMENT = Experiment(
    shows="admissible traffic against optimal",
    mode="simulated",
    claim="SWAN admits nearly as much traffic as any scheme could, and far more than MPLS TE.",
    inputs=(
        f"{INPUTS} All demands are scaled until 0.1% of the traffic does not arrive. The paper may "
        "mean that every scheme's unmet demand waits, so each is tried with that and without, "
        "against the best routing under the same rule. With waiting, 8 hours of matrices are "
        "played twice (80 minutes on the stand-in), and optimal is the most of their mean that any "
        "paths carry. Without, the same 96 intervals stand for the day under every scheme (16 on "
        "the stand-in), with the riskiest sampled most. A scheme without rate control estimates "
        "demand as the peak of the last 15 minutes. Updates are instant."
    ),
    findings=on_each_network(
        *in_both_readings(
            effect(
                "swan_lead",
                "SWAN's lead over MPLS TE, in points of optimal",
                "38",
                "{:z.0f}",
                least=20,
                control=("uncontrolled_lead", "SWAN without rate control"),
                reason="The lead turns on the traffic's bursts, which the paper withholds.",
            ),
            size(
                "swan",
                "SWAN admits, of optimal",
                "98%",
                "{:.1f}%",
                least=95,
                control=("mpls", "MPLS TE in SWAN's place"),
            ),
            size(
                "mpls",
                "MPLS TE admits, of optimal",
                "about 60%",
                "{:.0f}%",
                least=50,
                most=70,
                control=("swan", "SWAN in its place"),
                reason="It follows the traffic's bursts, which the paper withholds.",
            ),
            size(
                "uncontrolled_lead",
                "the lead of SWAN without rate control over MPLS TE, in points",
                "10 to 12",
                "{:z.0f}",
                least=5,
                most=17,
                control=("swan_lead", "SWAN with rate control"),
                reason=(
                    "Both schemes lose the same bursts, which no choice of paths avoids, and our "
                    "MPLS TE's paths are nearly as short as the best (swan-fig2). The paper "
                    "withholds its traffic and the settings of its MPLS TE; we settle each in "
                    "MPLS TE's favour."
                ),
            ),
        ),
        *(
            illustration(
                f"waits {key}_wait",
                f"minutes for which traffic waits under {ARMS[key].label}, at what it admits",
                "not given",
                "{:.1f}",
                "It is the mean over elastic and background traffic.",
            )
            for key in ("swan", "mpls")
        ),
        illustration(
            "lost ceiling",
            "what the best routing admits with no waiting, of what it admits with",
            "not given",
            "{:.0f}%",
            "It shows how much of any gain comes from waiting alone.",
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=REPEATS,
    takes_trace=True,
)
