"""The set-up of TED's evaluation (§4.1). Its figures share these paths, matrices and solutions.

Zopt is the highest link utilisation under the best routing over any paths: above 1, a matrix does
not fit. `hardnop` and `program` are TED's two ways to select paths that fit the switches' tables.
"""

import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import permutations

from controller.te.allocators.utilisation import optimal_utilisation
from controller.te.model import Allocation, Problem, Settings, Tunnels, rates
from controller.te.rule_limit import budget, ted
from controller.te.schemes import solve
from controller.te.tunnels.ecmp_valiant import equal_cost, valiant_draws
from controller.te.tunnels.find import PathFinder, disjoint, k_shortest
from controller.te.tunnels.raecke import heaviest_first
from controller.te.tunnels.ted import most_disjoint
from experiments.papers.harness.lab import Lab
from topos.load import load_topology
from topos.model import Demands, Link, Pair, Path, Topology, hops
from topos.text import InputWarning
from topos.traffic import gravity

GSCALE, CERNET = "G-Scale", "Cernet"
OTHERS = ("Abilene", "Goodnet", "AttMpls")
CAPACITY_MBPS = 1000
CANDIDATES = 15
PROGRAM_TIMEOUT_S = 60

SETUP = (
    "Every link has 1 Gbit/s and length 1. Each algorithm offers up to 15 paths a pair, and a "
    "switch holds two entries for each pair of the network (264 on G-Scale, as in the authors' "
    "data). Matrices are seeded gravity ones, standing in for the paper's."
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


# Each lists a pair's paths in its own order of preference, which is the order that hardnop cuts.
ALGORITHMS: dict[str, PathFinder] = {
    "ted": most_disjoint,
    "raecke": heaviest_first,
    "k-shortest": k_shortest,
    "valiant": valiant_draws,
    "disjoint": only_disjoint,
    "ecmp": equal_cost,
}


@cache
def network(name: str) -> Topology:
    """Load G-Scale or a Topology Zoo network by name, with every link at 1 Gbit/s and 1 ms."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # that capacities are assumed: SETUP says so
        given = load_topology("gscale" if name == GSCALE else f"topohub:topozoo/{name}")
    return replace(given, links=tuple(Link(*pair, CAPACITY_MBPS, 1) for pair in given.link))


@cache
def _candidates(topology: Topology, algorithm: str, seed: int) -> Tunnels:
    return ALGORITHMS[algorithm](topology, permutations(topology.sites, 2), CANDIDATES, seed)


@dataclass(frozen=True)
class Arm:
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


@cache
def _selected(arm: Arm) -> Tunnels:
    found = _candidates(arm.topology, arm.algorithm, arm.seed)
    entries = 2 * len(found)
    if arm.selection == "hardnop":
        chosen = ted.hardnop(found, entries)
    else:
        chosen = ted.program(found, entries, (), PROGRAM_TIMEOUT_S)
    return {pair: [path for path in paths if path in chosen] for pair, paths in found.items()}


def arms(name: str, lab: Lab, selection: str = "hardnop") -> list[Arm]:
    """Return an arm for each path algorithm on the named network, seeded by the lab's repeat."""
    return [Arm(network(name), algorithm, lab.repeat, selection) for algorithm in ALGORITHMS]


@dataclass(frozen=True)
class Matrix:
    """A seeded gravity traffic matrix, which can be scaled to any load."""

    topology: Topology
    seed: int

    def at(self, z_opt: float) -> Demands:
        """Return the demands, scaled so that the best routing's highest utilisation is `z_opt`."""
        return {flow: mbps * z_opt for flow, mbps in _just_fitting(self).items()}


def matrices(name: str, lab: Lab, full: int, quick: int) -> list[Matrix]:
    """Return this repeat's matrices for the named network: `full` many, or `quick` if quick."""
    count = quick if lab.quick else full
    return [Matrix(network(name), 1000 * lab.repeat + number) for number in range(count)]


def spread(low: float, high: float, count: int) -> list[float]:
    """The middles of `count` equal parts of a range."""
    return [low + (high - low) * (number + 0.5) / count for number in range(count)]


@cache
def _just_fitting(matrix: Matrix) -> Demands:
    demands = gravity(matrix.topology, 10 * CAPACITY_MBPS, matrix.seed)
    z = optimal_utilisation(matrix.topology, demands)
    return {flow: mbps / z for flow, mbps in demands.items()}


@cache
def balanced(arm: Arm, matrix: Matrix) -> Allocation:
    """Route the matrix at Zopt = 1 for the least peak utilisation (TED's Phase III).

    At any other load, the splits are the same.
    """
    return arm.solve("tm", matrix.at(1))


def performance_ratio(arm: Arm, matrix: Matrix) -> float:
    """Return the highest utilisation on the arm's tunnels over the best possible. 1 is optimal."""
    return max(utilisations(arm.topology, balanced(arm, matrix)))


def ratios_and_use(arm: Arm, over: list[Matrix]) -> tuple[list[float], list[float]]:
    """Return the `performance_ratio` of each matrix in `over`, and the `path_use` across them."""
    return [performance_ratio(arm, matrix) for matrix in over], path_use(arm, over)


def path_use(arm: Arm, over: list[Matrix]) -> list[float]:
    """For each selected path, the share of the matrices in which it carries traffic."""
    uses = Counter(path for m in over for paths in used(balanced(arm, m)) for path in paths)
    return [uses[path] / len(over) for paths in arm.tunnels.values() for path in paths]


def used(allocation: Allocation) -> list[list[Path]]:
    """Each flow's paths that carry more than round-off."""
    return [
        [path for path, mbps in tunnels.items() if mbps > 1e-6 * sum(tunnels.values())]
        for tunnels in allocation.values()
    ]


def utilisations(topology: Topology, allocation: Allocation) -> list[float]:
    """Return each link's load over its capacity, in the order of the topology's links."""
    load = dict.fromkeys(topology.link, 0.0)
    for path, mbps in budget.traffic(allocation).items():
        for hop in hops(path):
            load[hop] += mbps
    return [load[link.pair] / link.capacity_mbps for link in topology.links]


def throughput_mbps(allocation: Allocation) -> float:
    """Return the sum of the rates of all flows in the allocation."""
    return sum(rates(allocation).values())
