"""SWAN's Figure 12 (§6.2): the traffic that each scheme admits, against the optimal."""

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, effect, illustration, size
from experiments.papers.swan.admissible import MPLS, SWAN, Arm, admitted
from experiments.papers.swan.study import COLOURS, DAYS, INPUTS, NETWORKS, joined, on_each_network

ARMS = {
    "swan": SWAN,
    "uncontrolled": Arm(
        "SWAN without rate control",
        SWAN.settings.model_copy(update={"scheme": "swan-no-rate-control"}),
    ),
    "mpls": MPLS,
    "foresight": Arm("MPLS TE that knows the demand", MPLS.settings, foresight=True),
}
PAPER_PERCENT = (98, 71, 60)
"""For the first three arms."""


def measure(lab: Lab) -> Listing[Trial]:
    """Find the traffic that each scheme admits on each network, in percent of the optimal."""
    admitted_scale = yield from admitted(lab, *ARMS.values())
    trials = []
    for name in NETWORKS:
        percent = {key: 100 * admitted_scale[name, arm] for key, arm in ARMS.items()}
        leads = {f"{key}_lead": each - percent["mpls"] for key, each in percent.items()}
        data = [{"scheme": ARMS[key].label, "admissible_percent": percent[key]} for key in ARMS]
        trials.append((name, Trial(percent | leads, data)))
    return joined(trials)


def plot(figure: Figure, data: Data) -> None:
    """Draw a bar for each scheme and network, as the mean over the repeats."""
    axes, labels = figure.subplots(), [arm.label for arm in ARMS.values()]
    for offset, (name, network) in zip((-0.2, 0.2), NETWORKS.items(), strict=True):
        means = [
            data.where(network=name, scheme=label).mean("admissible_percent") for label in labels
        ]
        rows = [row + offset for row in range(len(labels))]
        bars = axes.barh(rows, means, 0.38, color=COLOURS[name], label=network)
        axes.bar_label(bars, fmt="%.0f", padding=2)
    paper_points(axes, PAPER_PERCENT, range(len(PAPER_PERCENT)))
    axes.set_yticks(range(len(labels)), labels)
    axes.invert_yaxis()
    axes.set(xlabel="Admissible traffic (% of optimal)", xlim=(0, 110))
    axes.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


EXPERIMENT = Experiment(
    shows="admissible traffic against optimal",
    mode="simulated",
    claim="SWAN admits nearly as much traffic as any scheme could, and far more than MPLS TE.",
    inputs=(
        f"{INPUTS} All demands are scaled until 0.1% of the day's traffic does not arrive. Optimal "
        "is the most of the day's mean that any paths carry. Under SWAN, unmet demand waits; the "
        "stand-in's day is taken in 15-minute means. Without rate control it is lost, and demand "
        "is estimated as the peak of the last 15 minutes; 72 intervals stand for the day (12 on "
        "the stand-in), with the riskiest sampled most. Updates are instant."
    ),
    findings=on_each_network(
        effect(
            "swan_lead",
            "SWAN's lead over MPLS TE, in points of optimal",
            "38",
            "{:z.0f}",
            least=20,
            control=("uncontrolled_lead", "SWAN without rate control"),
            reason=(
                "Without rate control, a day's largest burst sets the limit, so MPLS TE's figure "
                "varies widely from one day's traffic to another. The paper withholds its traffic."
            ),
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
            reason=(
                "It follows the traffic's bursts, which the paper withholds. The last rows show "
                "how much of the loss comes from demand that was not foreseen."
            ),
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
                "Both schemes lose the same bursts, which no choice of paths avoids, and our MPLS "
                "TE's paths are nearly as short as the best (swan-fig2). The paper withholds its "
                "traffic and the settings of its MPLS TE; we settle each in MPLS TE's favour."
            ),
        ),
        illustration(
            "foresight_lead",
            "what MPLS TE gains by knowing the demand, in points",
            "a small part of 38",
            "{:z.0f}",
            "The paper gives no figure.",
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=DAYS,
    takes_trace=True,
)
