"""Short ways to write the papers' small networks and splits, and to solve them."""

from collections.abc import Mapping

from controller.ipc.protocol import Share
from controller.te.model import Allocation, Problem, Settings, rates
from controller.te.schemes import find_tunnels
from topos.model import Demands, Link, Node, Topology


def network(name: str, capacities_mbps: Mapping[str, float], delay_ms: float = 1) -> Topology:
    """Build a topology from groups of two-way links, as in `{"A-B B-C": 1000}` (Mbit/s each)."""
    links = []
    for edges, mbps in capacities_mbps.items():
        for a, b in (edge.split("-") for edge in edges.split()):
            links += [Link(a, b, mbps, delay_ms), Link(b, a, mbps, delay_ms)]
    sites = dict.fromkeys(link.src for link in links)
    return Topology(name, tuple(map(Node, sites)), tuple(links))


def split(shares: dict[str, float]) -> tuple[Share, ...]:
    """Build a flow's split from each path's share, as in `{"A-B-C": 0.5, "A-C": 0.5}`."""
    return tuple(Share(path=tuple(path.split("-")), share=share) for path, share in shares.items())


def problem_of(topology: Topology, demands: Demands, settings: Settings) -> Problem:
    """Build the problem of these demands, on the tunnels that `settings` choose."""
    tunnels = find_tunnels(topology, [flow.pair for flow in demands], settings)
    return Problem(topology, demands, tunnels, settings)


def throughput(allocation: Allocation) -> float:
    """Return the allocation's total rate in Mbit/s."""
    return sum(rates(allocation).values())
