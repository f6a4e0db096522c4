"""TED's Figure 1 (§2): two shortest paths that share a link, against two that share none."""

from collections import Counter
from itertools import combinations
from random import Random

from matplotlib.figure import Figure

from controller.te.model import Settings
from controller.te.schemes import solve
from controller.te.tunnels.find import PathFinder, k_shortest
from controller.te.tunnels.ted import most_disjoint
from experiments.papers.harness import examples
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.marks import paper_line
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Trial,
    illustration,
    size,
)
from experiments.papers.ted.study import GSCALE, network
from experiments.report.colours import PALETTE
from topos.model import Flow, hops

EXAMPLE = examples.network("ted-fig1", {"1-2 2-3 3-5 5-6 1-4 4-5 4-7 7-8 8-9 9-6": 1000})
FLOW = Flow("1", "6")
ENOUGH = 32
"""So many of a pair's shortest paths include all that tie with the few that it gets."""

PAPER_SHARED_PERCENT = 73.7


def shared_links_percent(seed: int = 0, find: PathFinder = k_shortest) -> dict[str, float]:
    """Measure how often a pair's shortest paths share a link on G-Scale, in percent.

    "worst" is the pairs that share the most shared link, and "shared" is the links that any pair
    shares. Each pair gets as many of `find`'s paths as it has disjoint ones; `seed` breaks ties.
    """
    gscale, draw = network(GSCALE), Random(seed).random
    disjoint = most_disjoint(gscale, combinations(gscale.sites, 2), ENOUGH)
    exposed: Counter[frozenset[str]] = Counter()
    for pair, paths in find(gscale, list(disjoint), ENOUGH, seed).items():
        shortest = sorted(paths, key=lambda path: (len(path), draw()))[: len(disjoint[pair])]
        uses = Counter(frozenset(hop) for path in shortest for hop in hops(path))
        exposed.update(link for link, count in uses.items() if count > 1)
    return {
        "worst": 100 * max(exposed.values(), default=0) / len(disjoint),
        "shared": 100 * len(exposed) / (len(gscale.links) / 2),
    }


def measure(lab: Lab) -> Trial:
    """Compare a flow's rate on disjoint and shortest paths, and count G-Scale's shared links."""
    found = shared_links_percent(lab.repeat)
    control = shared_links_percent(lab.repeat, most_disjoint)
    data: list[dict[str, object]] = [{"paths": GSCALE, "shared_percent": found["shared"]}]
    total = {}
    for paths in ("k-shortest", "ted"):
        settings = Settings(scheme="ted", paths=paths, tunnels=2)
        allocation = solve(examples.problem_of(EXAMPLE, {FLOW: float("inf")}, settings))
        total[paths] = examples.throughput(allocation)
        data += [
            {"paths": paths, "path": "→".join(path), "rate_mbps": mbps}
            for path, mbps in allocation[FLOW].items()
        ]
    found |= {f"{key}_disjoint": value for key, value in control.items()}
    return Trial({"gain": total["ted"] / total["k-shortest"], **found}, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the rate on each path of the example, and G-Scale's shared links in each repeat."""
    titles = {"k-shortest": "two shortest paths", "ted": "two edge-disjoint paths"}
    *example, ties = figure.subplots(1, 3)
    for axes, paths in zip(example, titles, strict=True):
        found = data.where(paths=paths, repeat=1)
        bars = axes.bar(found.column("path"), found.column("rate_mbps"), 0.5, color=PALETTE[:2])
        axes.bar_label(bars, fmt="%.0f")
        axes.set(title=titles[paths], ylabel="Rate (Mbit/s)", ylim=(0, 1100))
    shares = Counter(data.where(paths=GSCALE).column("shared_percent"))
    ties.bar(list(shares), list(shares.values()), 4, color=PALETTE[0])
    paper_line(ties, PAPER_SHARED_PERCENT, vertical=True)
    ties.set(title="G-Scale, ties broken at random", xlim=(50, 100), ylabel="Repeats")
    ties.set_xlabel("Links that some pair shares (%)")
    ties.legend(frameon=False)


DISJOINT = "TED's paths in place of the shortest"

EXPERIMENT = Experiment(
    shows="shortest against edge-disjoint paths",
    mode="computed",
    claim=(
        "A pair's shortest paths often share a link, which halves their rate and lets one failure "
        "break them both."
    ),
    network=EXAMPLE,
    inputs=(
        "The example is a stand-in: the two shortest paths that the text names, and a longer way "
        "from 4 to 6. It has one unbounded flow, on links of 1 Gbit/s. On G-Scale, each pair gets "
        "as many shortest paths as it has edge-disjoint ones. Length is in hops, so many paths "
        "tie. The paper does not say which it took, so each repeat breaks the ties at random."
    ),
    findings=(
        illustration(
            "gain",
            "rate on disjoint over shortest paths",
            "2",
            "{:.2f}",
            "The example is built to show this.",
        ),
        size(
            "worst",
            "G-Scale pairs with two shortest paths on the worst link",
            "13.6%",
            "{:.1f}%",
            least=8.6,
            most=18.6,
            control=("worst_disjoint", DISJOINT),
        ),
        size(
            "shared",
            "G-Scale links that carry two shortest paths of some pair",
            "73.7%",
            "{:.1f}%",
            least=63.7,
            most=83.7,
            control=("shared_disjoint", DISJOINT),
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=20,
)
