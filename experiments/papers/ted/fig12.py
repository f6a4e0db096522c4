"""TED's Figure 12 (§4.3): the time to find every pair's paths, against the network's size."""

import time
from itertools import permutations, product

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Experiment, Trial, illustration
from experiments.papers.ted import study
from experiments.papers.ted.curves import look
from topos.model import Topology

NETWORKS = ("Abilene", "Goodnet", "AttMpls", "Cernet", "Surfnet", "Uninett2010")


def _cpu_s(topology: Topology, algorithm: str, seed: int) -> float:
    """This thread's processor time, which leaves out whatever else the machine is running."""
    pairs = list(permutations(topology.sites, 2))
    started = time.thread_time()
    study.ALGORITHMS[algorithm](topology, pairs, study.CANDIDATES, seed)
    return time.thread_time() - started


def measure(lab: Lab) -> Listing[Trial]:
    """Time each path algorithm on each network, and report its time over TED's on the largest."""
    grid = list(product(NETWORKS[: 3 if lab.quick else None], study.ALGORITHMS))
    times = yield from lab.map(
        _cpu_s, [(study.network(name), each, lab.repeat) for name, each in grid]
    )
    data = Data(
        {"network": name, "sites": len(study.network(name).sites), "algorithm": each, "cpu_s": s}
        for (name, each), s in zip(grid, times, strict=True)
    )
    largest = data.where(sites=max(data.column("sites")))
    seconds = {row["algorithm"]: row["cpu_s"] for row in largest}
    return Trial({rival: each / seconds["ted"] for rival, each in seconds.items()}, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw each algorithm's processor time against the number of sites."""
    axes = figure.subplots()
    for place, algorithm in enumerate(study.ALGORITHMS):
        curve = data.where(algorithm=algorithm).curve("sites", "cpu_s")
        axes.plot(*curve, marker="o", **look(algorithm, place))
    axes.set(xlabel="Sites", ylabel="Processor time for all pairs (s)", yscale="log")
    axes.legend(frameon=False, ncols=2)


OUR_OWN = "It times our own versions of the rivals, and so says nothing about the paper's."

EXPERIMENT = Experiment(
    shows="path computation time against size",
    mode="computed",
    claim="TED finds its paths faster than Räcke's algorithm, and much faster than Edksp.",
    inputs=(
        "Each algorithm finds up to 16 paths for all pairs of six Topology Zoo networks, of 11 to "
        "74 sites. The values are for the largest. They are processor time, so other work on the "
        "machine has little effect. The paper compares its own algorithm in C++ with the others "
        "in OCaml, where Edksp, the shortest edge-disjoint paths, starts a solver for each pair. "
        "Here all are our own Python."
    ),
    findings=(
        illustration("raecke", "time of Räcke over TED", "over 1", "{:.1f}", OUR_OWN),
        illustration("disjoint", "time of Edksp over TED", "far over 1", "{:.1f}", OUR_OWN),
    ),
    measure=measure,
    plot=plot,
)
