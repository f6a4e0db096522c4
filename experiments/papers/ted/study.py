"""The set-up of TED's evaluation (§4.1). Its figures share these paths, matrices and solutions.

Where the paper is silent, it follows the authors' code (github.com/ylxdzsw/TEexp). Zopt is the
highest link utilisation under the best routing over any paths: above 1, a matrix does not fit.
`hardnop` and `program` are TED's two ways to select paths that fit the switches' tables.
"""

import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from itertools import permutations
from random import Random
from statistics import fmean
from typing import TypedDict

from controller.te.allocators.optimum import optimal_utilisation
from controller.te.feasibility import link_loads
from controller.te.model import Allocation, Problem, Settings, Tunnels
from controller.te.rule_limit import budget, ted
from controller.te.schemes import solve
from controller.te.tunnels.ecmp_valiant import equal_cost, valiant_draws
from controller.te.tunnels.find import PathFinder, disjoint, k_shortest
from controller.te.tunnels.raecke import heaviest_first
from controller.te.tunnels.ted import most_disjoint
from experiments.papers.harness.lab import Lab, Listing
from topos.load import load_topology
from topos.model import Demands, Flow, Link, Node, Pair, Path, Topology, both_ways
from topos.text import InputWarning

GSCALE, CERNET = "G-Scale", "Cernet"
CAPACITY_MBPS = 1000
CANDIDATES = 16
RAECKE_EPSILON = 0.1
MATRICES = 60
FIRST_ALPHA_MBPS = 16
HEAVIEST_Z = 2.5
PROGRAM_TIMEOUT_S = 240

ABROAD = ("Europe", "Japan", "Korea", "N.A")
"""Cernet's sites that hang off Beijing. topohub leaves them out, as they have no position."""

SETUP = (
    "As in the authors' code, links have 1 Gbit/s, and each algorithm's best 16 paths a pair are "
    "cut to fit switches that hold two entries for each pair."
)
TRAFFIC = (
    "A pair's demand is α times its sites' uniform random weights, and α doubles every ten of 60 "
    "matrices. Zopt is the least possible peak utilisation."
)


def only_disjoint(
    topology: Topology, pairs: Iterable[Pair], count: int, seed: int
) -> dict[Pair, list[Path]]:
    """The paper's Edksp: `disjoint`, without the overlapping paths that make up its count."""
    most = most_disjoint(topology, pairs, count)
    found: dict[Pair, list[Path]] = {}
    for size in sorted(set(map(len, most.values()))):
        found |= disjoint(topology, [pair for pair in most if len(most[pair]) == size], size)
    return found


# Each lists a pair's paths by falling weight, which is the order that hardnop cuts.
ALGORITHMS: dict[str, PathFinder] = {
    "ted": most_disjoint,
    "raecke": partial(heaviest_first, epsilon=RAECKE_EPSILON),
    "k-shortest": k_shortest,
    "valiant": valiant_draws,
    "disjoint": only_disjoint,
    "ecmp": equal_cost,
}
ONE_PATH = "one path"
"""The control for a path algorithm: only the shortest path of each pair."""


@cache
def network(name: str) -> Topology:
    """Load G-Scale or a Topology Zoo network by name, with every link at 1 Gbit/s and 1 ms."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # SETUP gives capacities
        given = load_topology("gscale" if name == GSCALE else f"topohub:topozoo/{name}")
    added = ABROAD if name == CERNET else ()
    pairs = [*given.link, *sorted(both_ways(("Beijing", site) for site in added))]
    links = tuple(Link(*pair, CAPACITY_MBPS, 1) for pair in pairs)
    return replace(given, nodes=(*given.nodes, *map(Node, added)), links=links)


def table_size(topology: Topology) -> int:
    """Return the flow entries that a switch holds: 264 on G-Scale, and 3,280 on Cernet."""
    return 2 * len(topology.sites) * (len(topology.sites) - 1)


@dataclass(frozen=True)
class PathSet:
    """One path algorithm on one network, with its paths cut to fit the tables (TED's Phase II)."""

    topology: Topology
    algorithm: str
    seed: int
    selection: str = "hardnop"

    @property
    def tunnels(self) -> Tunnels:
        """Each pair's paths that are selected to fit the switches' tables."""
        return _selected(self)

    def entries(self) -> list[int]:
        """Return the flow entries that the tunnels take in each switch, in the order of sites."""
        held = budget.occupancy(path for paths in self.tunnels.values() for path in paths)
        return [held[site] for site in self.topology.sites]

    def solve(self, scheme: str, demands: Demands) -> Allocation:
        """Allocate the demands over this arm's tunnels with the named scheme."""
        return solve(Problem(self.topology, demands, self.tunnels, Settings(scheme=scheme)))


@lru_cache(maxsize=64)
def _selected(arm: PathSet) -> Tunnels:
    pairs, entries = permutations(arm.topology.sites, 2), table_size(arm.topology)
    if arm.algorithm == ONE_PATH:
        return k_shortest(arm.topology, pairs, 1)
    found = ALGORITHMS[arm.algorithm](arm.topology, pairs, CANDIDATES, arm.seed)
    if arm.selection == "hardnop":
        chosen = ted.hardnop(found, entries)
    else:
        chosen = ted.program(found, entries, (), PROGRAM_TIMEOUT_S)
    return {pair: [path for path in paths if path in chosen] for pair, paths in found.items()}


def arms(name: str, lab: Lab, selection: str = "hardnop") -> list[PathSet]:
    """Return an arm for each path algorithm on the named network, seeded by the lab's repeat."""
    return [PathSet(network(name), algorithm, lab.repeat, selection) for algorithm in ALGORITHMS]


@dataclass(frozen=True)
class Matrix:
    """The authors' gravity model: α·wᵢ·wⱼ from i to j, with weights uniform from 0 to 1."""

    topology: Topology
    seed: int
    alpha_mbps: float = FIRST_ALPHA_MBPS
    known_z_opt: float | None = None
    """Zopt, if it has been computed, so that no other process need do so again."""

    @property
    def demands(self) -> Demands:
        """Each pair's demand, as it was drawn."""
        draw = Random(self.seed).random
        weight = {site: draw() for site in self.topology.sites}
        return {
            Flow(a, b): self.alpha_mbps * weight[a] * weight[b] for a, b in permutations(weight, 2)
        }

    @cached_property
    def z_opt(self) -> float:
        """The highest utilisation under the best routing."""
        return self.known_z_opt or optimal_utilisation(self.topology, self.demands)

    def at(self, z_opt: float) -> Demands:
        """Return the demands, scaled so that the best routing's highest utilisation is `z_opt`."""
        factor = z_opt / self.z_opt
        return {flow: mbps * factor for flow, mbps in self.demands.items()}


def light_and_heavy(name: str, lab: Lab) -> Listing[tuple[list[Matrix], list[Matrix]]]:
    """Return this repeat's matrices with Zopt up to 1, and those from 1 to 2.5, lightest first."""
    numbers = range(2, MATRICES, 3) if lab.quick else range(1, MATRICES + 1)
    drawn = [
        Matrix(network(name), 1000 * lab.repeat + number, FIRST_ALPHA_MBPS * 2 ** (number // 10))
        for number in numbers
    ]
    [found] = yield from lab.map(_z_opts, [(drawn,)])
    known = [replace(m, known_z_opt=z) for m, z in zip(drawn, found, strict=True) if z]
    known.sort(key=lambda matrix: matrix.z_opt)
    return [m for m in known if m.z_opt <= 1], [m for m in known if 1 < m.z_opt < HEAVIEST_Z]


def _z_opts(drawn: list[Matrix]) -> list[float | None]:
    """Each Zopt, or None where one site's own traffic shows that it is too high to be of use."""
    found = []
    for matrix in drawn:
        links = Counter(link.src for link in matrix.topology.links)
        least = dict.fromkeys(links, 0.0)
        for flow, mbps in matrix.demands.items():
            least[flow.src] += mbps / (links[flow.src] * CAPACITY_MBPS)
        found.append(matrix.z_opt if max(least.values()) < HEAVIEST_Z else None)
    return found


class Survey(TypedDict):
    """How one arm routes a set of matrices."""

    ratios: list[float]
    """Each matrix's performance ratio: its highest utilisation over the best possible."""
    use: list[float]
    """For each path, the share of the matrices that use it."""
    hops: list[float]
    """For each pair, the mean length of the paths in use, as a mean over the matrices."""
    paths: list[float]
    """For each pair, the number of paths in use, as a mean over the matrices."""


def survey(arm: PathSet, over: list[Matrix]) -> Survey:
    """Route each matrix for the least peak utilisation (TED's Phase III), and sum up the result.

    Each is scaled to Zopt = 1. At any other load, the splits are the same.
    """
    routings = [arm.solve("tm", matrix.at(1)) for matrix in over]
    by_pair = list(zip(*map(used, routings), strict=True))
    uses = Counter(path for each in by_pair for paths in each for path in paths)
    return Survey(
        ratios=[max(utilisations(arm.topology, routing)) for routing in routings],
        use=[uses[path] / len(over) for paths in arm.tunnels.values() for path in paths],
        hops=[fmean(fmean(map(len, paths)) - 1 for paths in each) for each in by_pair],
        paths=[fmean(map(len, each)) for each in by_pair],
    )


def surveys(lab: Lab, of: list[PathSet], over: list[Matrix]) -> Listing[dict[str, Survey]]:
    """Return each arm's `survey` by its algorithm. Experiments that ask for the same share it."""
    found = yield from lab.map(survey, [(arm, over) for arm in of])
    return {arm.algorithm: each for arm, each in zip(of, found, strict=True)}


def used(allocation: Allocation) -> list[list[Path]]:
    """Each flow's paths that carry more than round-off."""
    return [
        [path for path, mbps in tunnels.items() if mbps > 1e-6 * sum(tunnels.values())]
        for tunnels in allocation.values()
    ]


def utilisations(topology: Topology, allocation: Allocation) -> list[float]:
    """Return each link's load over its capacity, in the order of the topology's links."""
    load = link_loads(topology, allocation)
    return [load[link.pair] / link.capacity_mbps for link in topology.links]


def percent(cases: Iterable[bool]) -> float:
    """Return the share of the cases that are true, in percent."""
    return 100 * fmean(cases)
