"""TED's Figure 1 (§2): two shortest paths that share a link, against two that share none."""

from collections import Counter
from itertools import combinations

from matplotlib.figure import Figure

from controller.te.model import Problem, Settings
from controller.te.schemes import find_tunnels, solve
from controller.te.tunnels.find import k_shortest
from controller.te.tunnels.ted import most_disjoint
from experiments.papers.harness import examples
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, select
from experiments.papers.ted.study import GSCALE, network, throughput_mbps
from experiments.report.plots import PALETTE
from topos.model import Flow, hops

EXAMPLE = examples.network("ted-fig1", {"1-2 2-3 3-5 5-6 1-4 4-5 4-7 7-8 8-9 9-6": 1000})
FLOW = Flow("1", "6")


def shared_links_percent() -> dict[str, float]:
    """Measure how often a pair's shortest paths share a link on G-Scale, in percent.

    "worst" is the pairs that share the most shared link, and "shared" is the links that any pair
    shares. Each pair gets as many shortest paths as it has disjoint ones.
    """
    gscale = network(GSCALE)
    disjoint = most_disjoint(gscale, combinations(gscale.sites, 2), len(gscale.sites))
    exposed: Counter[frozenset[str]] = Counter()
    for pair, paths in disjoint.items():
        shortest = k_shortest(gscale, [pair], len(paths))[pair]
        uses = Counter(frozenset(hop) for path in shortest for hop in hops(path))
        exposed.update(link for link, count in uses.items() if count > 1)
    return {
        "worst": 100 * max(exposed.values()) / len(disjoint),
        "shared": 100 * len(exposed) / (len(gscale.links) / 2),
    }


def measure(lab: Lab) -> Trial:
    """Compare a flow's rate on disjoint and shortest paths, and count G-Scale's shared links."""
    data, total = [], {}
    for paths in ("k-shortest", "ted"):
        settings = Settings(scheme="ted", paths=paths, tunnels=2)
        tunnels = find_tunnels(EXAMPLE, [FLOW.pair], settings)
        allocation = solve(Problem(EXAMPLE, {FLOW: float("inf")}, tunnels, settings))
        total[paths] = throughput_mbps(allocation)
        data += [
            {"paths": paths, "path": "→".join(path), "rate_mbps": mbps}
            for path, mbps in allocation[FLOW].items()
        ]
    return Trial({"gain": total["ted"] / total["k-shortest"], **shared_links_percent()}, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the rate on each of the two shortest paths, and on each of the two disjoint ones."""
    titles = {"k-shortest": "two shortest paths", "ted": "two edge-disjoint paths"}
    for axes, paths in zip(figure.subplots(1, 2, sharey=True), titles, strict=True):
        found = select(data, paths=paths, repeat=1)
        bars = axes.bar([r["path"] for r in found], [r["rate_mbps"] for r in found], 0.5)
        for bar, colour in zip(bars, PALETTE, strict=False):
            bar.set_color(colour)
        axes.bar_label(bars, fmt="%.0f")
        axes.set(title=titles[paths], ylabel="Rate (Mbit/s)")


EXPERIMENT = Experiment(
    shows="shortest against edge-disjoint paths",
    mode="computed",
    inputs=(
        "A stand-in graph: the two shortest paths that the text names, and a longer way from 4 to "
        "6. One unbounded flow, on links of 1 Gbit/s. On G-Scale, length is in hops."
    ),
    findings=(
        Finding("gain", "rate on disjoint over shortest paths", "2", "{:.2f}", 1.99, 2.01),
        Finding(
            "worst",
            "G-Scale pairs with two shortest paths on the worst link",
            "13.6%",
            "{:.1f}%",
            8.6,
            18.6,
        ),
        Finding(
            "shared",
            "G-Scale links that carry two shortest paths of some pair",
            "73.7%",
            "{:.1f}%",
            63.7,
            83.7,
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=1,
)
