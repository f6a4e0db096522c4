"""Kuijia's Figure 4 (§4.2): rescaling by the original weights, against recomputing them."""

import random
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import permutations

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

from controller.te.model import Allocation, Problem, Settings
from controller.te.protection import crosses
from controller.te.schemes import find_tunnels, solve
from controller.te.splits.loads import fractions_that_fit
from experiments.papers.harness.examples import throughput
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Experiment, Trial, effect
from experiments.papers.kuijia.centre import central_allocation
from experiments.report.colours import PALETTE
from topos.model import Flow, Link, Node, Pair, Path, Topology, both_ways, hops
from topos.workloads import Floats

SITES, LINKS, PAIRS = 100, 200, 40
CAPACITY_MBPS = 1000
DEMANDS_MBPS = (800, 1200, 1600, 2000, 2500, 3000)
NO_LOSS = 1e-6  # percent; it keeps a ratio finite
SETTINGS = Settings(scheme="kuijia-te")


def random_network(rng: random.Random, sites: int, links: int) -> Topology:
    """Draw a network uniformly from the connected graphs with this many sites and two-way links."""
    while not nx.is_connected(graph := nx.gnm_random_graph(sites, links, rng.getrandbits(32))):
        pass
    pairs = sorted(both_ways((f"s{a}", f"s{b}") for a, b in graph.edges))
    nodes = tuple(Node(f"s{number}") for number in graph)
    return Topology("random", nodes, tuple(Link(*pair, CAPACITY_MBPS, 1) for pair in pairs))


@dataclass(frozen=True)
class Aftermath:
    """The traffic that a link failure displaces, and the room that all other traffic leaves it."""

    victims: dict[Flow, float]
    survivors: Allocation
    """The victims' other tunnels, with the rates that are their weights."""
    room: dict[Pair, float]

    @classmethod
    def of(cls, topology: Topology, allocation: Allocation, link: Pair) -> "Aftermath":
        """Work out the victims, surviving tunnels and spare Mbit/s when `link` fails both ways."""
        down = both_ways([link])
        victims: dict[Flow, float] = defaultdict(float)
        load: dict[Pair, float] = defaultdict(float)
        for flow, tunnels in allocation.items():
            for path, mbps in tunnels.items():
                if mbps > 0 and crosses(path, down):
                    victims[flow] += mbps
                elif mbps > 0:
                    for hop in hops(path):
                        load[hop] += mbps
        survivors = {
            flow: {path: mbps for path, mbps in allocation[flow].items() if not crosses(path, down)}
            for flow in victims
        }
        room = {
            hop: max(0.0, topology.link[hop].capacity_mbps - load[hop])
            for tunnels in survivors.values()
            for path in tunnels
            for hop in hops(path)
        }
        return cls(dict(victims), survivors, room)

    def saved_by_original_mbps(self) -> float:
        """Return the victim traffic that gets through when rescaled by the original weights.

        Victims share what is left of each link in proportion to what they offer.
        """
        offers: list[tuple[Flow, Path, float]] = []
        for flow, tunnels in self.survivors.items():
            weights = tunnels if any(tunnels.values()) else dict.fromkeys(tunnels, 1.0)
            for path, weight in weights.items():
                offers.append((flow, path, self.victims[flow] * weight / sum(weights.values())))
        if not offers:
            return 0.0
        loads = np.array(
            [[mbps if h in hops(path) else 0 for h in self.room] for _, path, mbps in offers]
        )
        flows, room = [flow for flow, _, _ in offers], np.array(list(self.room.values()))
        return float(fractions_that_fit(flows, loads, room) @ [mbps for _, _, mbps in offers])

    def saved_by_recomputed_mbps(self) -> float:
        """Return the most victim traffic that any weights could get through."""
        left = Topology("left", (), tuple(Link(*hop, mbps) for hop, mbps in self.room.items()))
        tunnels = {flow.pair: list(paths) for flow, paths in self.survivors.items()}
        return throughput(solve(Problem(left, self.victims, tunnels, SETTINGS)))


def losses_percent(problem: Problem) -> dict[str, float]:
    """The share of all throughput that one link's failure costs, on average over the links."""
    allocation = central_allocation(problem)
    links = [(a, b) for a, b in problem.topology.link if a < b]
    lost = {"original": 0.0, "recomputed": 0.0, "no failover": 0.0}
    for link in links:
        after = Aftermath.of(problem.topology, allocation, link)
        if victims_mbps := sum(after.victims.values()):
            lost["original"] += victims_mbps - after.saved_by_original_mbps()
            lost["recomputed"] += victims_mbps - after.saved_by_recomputed_mbps()
            lost["no failover"] += victims_mbps
    total = throughput(allocation)
    return {weights: 100 * mbps / len(links) / total for weights, mbps in lost.items()}


def _by_demand(topology: Topology, pairs: list[Pair]) -> list[dict[str, float]]:
    problem = Problem(topology, {}, find_tunnels(topology, pairs, SETTINGS), SETTINGS)
    return [
        losses_percent(replace(problem, demands={Flow(*pair): mbps for pair in pairs}))
        for mbps in DEMANDS_MBPS
    ]


def measure(lab: Lab) -> Listing[Trial]:
    """Fail each link of a random network, and compare the loss under both kinds of weights."""
    rng = random.Random(lab.repeat)
    topology = random_network(rng, SITES, LINKS)
    every_pair = list(permutations(topology.sites, 2))
    cells = [(topology, rng.sample(every_pair, PAIRS)) for _ in range(2 if lab.quick else 10)]
    found = yield from lab.map(_by_demand, cells)
    data = Data(
        {"run": run, "demand_mbps": mbps, "weights": weights, "loss_percent": loss}
        for run, each in enumerate(found, 1)
        for mbps, losses in zip(DEMANDS_MBPS, each, strict=True)
        for weights, loss in losses.items()
    )

    def by_demand(weights: str) -> Floats:
        return np.array(data.where(weights=weights).curve("demand_mbps", "loss_percent")[1])

    values, best = {}, by_demand("recomputed")
    for weights, prefix in (("original", ""), ("no failover", "no failover ")):
        values[f"{prefix}gap"] = max(by_demand(weights) - best)
        values[f"{prefix}ratio"] = max(by_demand(weights) / np.maximum(best, NO_LOSS))
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw lost throughput against demand, for both kinds of weights and for no failover."""
    axes = figure.subplots()
    for weights, label, style, colour in (
        ("no failover", "no failover", ":", PALETTE[6]),
        ("original", "original weights", "o-", PALETTE[0]),
        ("recomputed", "recomputed weights", "s--", PALETTE[1]),
    ):
        demands, means = data.where(weights=weights).curve("demand_mbps", "loss_percent")
        axes.plot([mbps / 1000 for mbps in demands], means, style, color=colour, label=label)
    axes.set(xlabel="Demand of each pair (Gbit/s)", ylabel="Throughput lost (%)", ylim=(0, None))
    axes.legend(frameon=False, loc="lower right")


EXPERIMENT = Experiment(
    shows="original against recomputed weights",
    claim=(
        "Moving victims by their tunnels' original weights loses hardly more throughput than "
        "computing the best weights for each failure."
    ),
    mode="computed",
    inputs=(
        "Each repeat draws a connected graph of 100 sites and 200 links, and 10 sets of 40 pairs "
        "with three tunnels each. The paper gives no capacity, so links have its testbed's "
        "1 Gbit/s. The allocation is that of an interior-point solver, as on that testbed. Every "
        "link fails in turn. Aboriginal traffic keeps its rate, and victims share the rest as "
        "fluids, in proportion to what they offer. On full links no weights recover much, so each "
        "row takes the demand at which the two differ most."
    ),
    findings=(
        effect(
            "gap",
            "extra loss with the original weights at the worst demand, in points of all throughput",
            "nearly none",
            "{:.2f}",
            most=0.5,
            control=("no failover gap", "no failover"),
        ),
        effect(
            "ratio",
            "loss with the original weights over that with recomputed ones, at the worst demand",
            "near 1",
            "{:.2f}",
            most=1.25,
            control=("no failover ratio", "no failover"),
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=3,
)
