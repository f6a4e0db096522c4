"""TED's Figure 12 (§4.3): the time to find every pair's paths, against the network's size."""

import time
from itertools import permutations
from statistics import fmean

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.ted import study
from experiments.papers.ted.curves import look

NETWORKS = ("Abilene", "Goodnet", "AttMpls", "Cernet", "Surfnet", "Uninett2010")
PATHS = 4


def seconds(data: Data, algorithm: str, sites: int) -> float:
    """Return an algorithm's mean processor time on the network with this many sites."""
    return fmean(column(select(data, algorithm=algorithm, sites=sites), "cpu_s"))


def measure(lab: Lab) -> Trial:
    """Time each path algorithm on each network, and report its time over TED's on the largest."""
    data = []
    for name in NETWORKS[: 4 if lab.quick else None]:
        topology = study.network(name)
        sites, pairs = len(topology.sites), list(permutations(topology.sites, 2))
        for algorithm, find in study.ALGORITHMS.items():
            started = time.process_time()
            find(topology, pairs, PATHS, lab.repeat)
            cpu_s = time.process_time() - started
            data.append({"network": name, "sites": sites, "algorithm": algorithm, "cpu_s": cpu_s})
    ted = seconds(data, "ted", sites)
    return Trial({rival: seconds(data, rival, sites) / ted for rival in study.ALGORITHMS}, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw each algorithm's processor time against the number of sites."""
    axes, sizes = figure.subplots(), sorted(set(column(data, "sites")))
    for place, algorithm in enumerate(study.ALGORITHMS):
        times = [seconds(data, algorithm, sites) for sites in sizes]
        axes.plot(sizes, times, marker="o", **look(algorithm, place))
    axes.set(xlabel="Sites", ylabel="Processor time for all pairs (s)", yscale="log")
    axes.legend(frameon=False, ncols=2)


EXPERIMENT = Experiment(
    shows="path computation time against size",
    mode="computed",
    inputs=(
        "Up to 4 paths for all pairs of six Zoo networks of 11 to 74 sites (four, up to 37, in "
        "quick mode). The values are for the largest. Every algorithm is in Python here; the "
        "paper compares its own in C++ with the others in OCaml."
    ),
    findings=(
        Finding("raecke", "time of Räcke over TED", "over 1", "{:.1f}", least=1.2),
        Finding("disjoint", "time of edge-disjoint k-shortest over TED", "far over 1", "{:.1f}", 3),
    ),
    measure=measure,
    plot=plot,
)
