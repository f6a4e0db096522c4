"""SWAN's Figure 12 (§6.2): the traffic that each scheme admits, against the optimal."""

from statistics import fmean

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.swan.admissible import INPUTS, MPLS, OPTIMAL, SWAN, Arm, admitted
from experiments.papers.swan.study import COLOURS, NETWORKS, keyed, on_each_network

ARMS = {
    "swan": SWAN,
    "disjoint": Arm(
        "SWAN on disjoint tunnels", SWAN.settings.model_copy(update={"paths": "disjoint"})
    ),
    "uncontrolled": Arm(
        "SWAN without rate control",
        SWAN.settings.model_copy(update={"scheme": "swan-no-rate-control"}),
    ),
    "mpls": MPLS,
    "foresight": Arm("MPLS TE that knows the demand", MPLS.settings, foresight=True),
    "single": Arm("MPLS TE with one LSP a flow", MPLS.settings.model_copy(update={"tunnels": 1})),
}


def measure(lab: Lab) -> Trial:
    """Find the traffic that each scheme admits on each network, in percent of the optimal."""
    values, data = dict[str, float](), []
    admitted_scale = admitted(lab, *ARMS.values())
    for name in NETWORKS:
        percent = {
            key: 100 * admitted_scale[name, arm] / admitted_scale[name, OPTIMAL]
            for key, arm in ARMS.items()
        }
        values |= keyed(name, **percent, gain=percent["uncontrolled"] - percent["mpls"])
        data += [
            {"network": name, "scheme": arm.label, "admissible_percent": percent[key]}
            for key, arm in ARMS.items()
        ]
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw a bar for each scheme and network, as the mean over the repeats."""
    axes, labels = figure.subplots(), [arm.label for arm in ARMS.values()]
    for offset, (name, network) in zip((-0.2, 0.2), NETWORKS.items(), strict=True):
        means = [
            fmean(column(select(data, network=name, scheme=label), "admissible_percent"))
            for label in labels
        ]
        rows = [row + offset for row in range(len(labels))]
        bars = axes.barh(rows, means, 0.38, color=COLOURS[name], label=network)
        axes.bar_label(bars, fmt="%.0f", padding=2)
    axes.set_yticks(range(len(labels)), labels)
    axes.invert_yaxis()
    axes.set(xlabel="Admissible traffic (% of optimal)", xlim=(0, 110))
    axes.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


EXPERIMENT = Experiment(
    shows="admissible traffic against optimal",
    mode="simulated",
    inputs=(
        f"{INPUTS} All demands are scaled together until under 99.9% arrive, to within 1%. Unmet "
        "demand carries over. Updates are instant, splits exact and rules unlimited."
    ),
    findings=on_each_network(
        Finding("swan", "SWAN admits, of optimal", "98%", "{:.0f}%", least=95),
        Finding("mpls", "MPLS TE admits", "about 60%", "{:.0f}%", least=50, most=70),
        Finding(
            "gain",
            "SWAN without rate control over MPLS TE, in points",
            "10 to 12",
            "{:.0f}",
            least=5,
            most=17,
        ),
        Finding("disjoint", "SWAN on disjoint tunnels admits", "not given", "{:.0f}%"),
        Finding("foresight", "MPLS TE that knows the demand admits", "not given", "{:.0f}%"),
        Finding("single", "MPLS TE with one LSP a flow admits", "not given", "{:.0f}%"),
    ),
    measure=measure,
    plot=plot,
)
