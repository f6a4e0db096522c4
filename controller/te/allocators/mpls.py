"""MPLS TE (SWAN §2.1 and §6.2): each ingress reserves paths for itself, greedily, by CSPF.

One call is one period of auto-bandwidth and re-optimisation. A flow is split equally among its
label-switched paths (LSPs). Classes go in order and see only the reservations of their own and
higher classes, which is preemption: a lower LSP that no longer fits must find another path.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import pairwise

from controller.te.allocators.no_rate_control import estimates, offer
from controller.te.model import Allocation, Problem, in_use
from controller.te.solver.routes import HOP_MS
from controller.te.splits.slots import apportion
from controller.te.tunnels.graphs import graph_of, shortest_from
from topos.model import Flow, Path, TrafficClass

LSPS = 8
"""The number of LSPs for each pair and class, unless the setting `tunnels` gives another."""

_ROUND_OFF = 1 - 1e-9  # the last of n reservations of c/n must still fit c


@dataclass
class _Ingress:
    flow: Flow
    lsp_mbps: float
    shortest: Path
    reserved: list[Path] = field(default_factory=list)
    best_effort: list[Path] = field(default_factory=list)


def allocate(problem: Problem) -> Allocation:
    """Place every flow's LSPs and return the Mbit/s sent on each path, reserved or not.

    A pinned flow keeps its given split.
    """
    count = problem.settings.tunnels or LSPS
    network, wanted = _Reservations(problem), estimates(problem)
    weights: dict[Flow, Mapping[Path, float]] = {}
    for cls in TrafficClass:
        ingresses = []
        for flow in (flow for flow in problem.demands if flow.cls == cls):
            if flow in problem.pinned:
                weights[flow] = problem.pinned[flow]
                for path, share in weights[flow].items():
                    if problem.topology.carries(path):
                        network.take(path, wanted[flow] * share)
            elif shortest := network.shortest(flow):
                ingresses.append(_Ingress(flow, wanted[flow] / count, shortest))
        for ingress in ingresses:
            _resize(network, ingress, _lsps_of(problem.previous.get(ingress.flow, {}), count))
        _signal(network, ingresses, count)
        for ingress in ingresses:
            _reoptimise(network, ingress)
        _signal(network, ingresses, count)  # into the room that re-optimisation has freed
        _fall_back(network, ingresses, count)
        weights |= {each.flow: Counter(each.reserved + each.best_effort) for each in ingresses}
    return {flow: offer(problem, flow, weights.get(flow, {})) for flow in problem.demands}


def _lsps_of(tunnels: Mapping[Path, float], count: int) -> list[Path]:
    """Recover `count` LSPs from a flow's earlier rates. Infinite rates count as an even split."""
    used = in_use(tunnels)
    total = sum(used.values())
    shares = [mbps / total if total < math.inf else 1 / len(used) for mbps in used.values()]
    held = apportion([round(share * count, 7) for share in shares], count)
    return [path for path, lsps in zip(used, held, strict=True) for _ in range(lsps)]


def _resize(network: "_Reservations", ingress: _Ingress, paths: list[Path]) -> None:
    """Auto-bandwidth: an LSP stays on its path if its new size fits there."""
    for path in paths:
        if network.allows(ingress.flow, path) and network.fits(path, ingress.lsp_mbps):
            network.take(path, ingress.lsp_mbps)
            ingress.reserved.append(path)


def _signal(network: "_Reservations", ingresses: list[_Ingress], count: int) -> None:
    """Ingresses take turns, one LSP each, so that the first does not take all the short paths."""
    # Room only shrinks here, so an ingress's last answer stands for as long as it fits.
    waiting = [(each, each.shortest) for each in ingresses]
    while waiting:
        turn, waiting = waiting, []
        for ingress, path in turn:
            if len(ingress.reserved) == count:
                continue
            if not network.fits(path, ingress.lsp_mbps):
                path = network.cspf(ingress.flow, ingress.lsp_mbps)
            if path:
                network.take(path, ingress.lsp_mbps)
                ingress.reserved.append(path)
                waiting.append((ingress, path))


def _reoptimise(network: "_Reservations", ingress: _Ingress) -> None:
    """Move each LSP to a shorter path if there is one. Old and new share their reservation."""
    settled = {ingress.shortest}
    for index, path in enumerate(ingress.reserved):
        if path not in settled:
            network.take(path, -ingress.lsp_mbps)
            other = network.cspf(ingress.flow, ingress.lsp_mbps)
            if other and network.latency(other) < network.latency(path) * _ROUND_OFF:
                ingress.reserved[index] = other
            else:
                settled.add(path)
            network.take(ingress.reserved[index], ingress.lsp_mbps)


def _fall_back(network: "_Reservations", ingresses: list[_Ingress], count: int) -> None:
    """An LSP that fits nowhere still carries traffic, on the path with the most room left."""
    for turn in range(count):
        for ingress in ingresses:
            if len(ingress.reserved) + turn < count:
                most = network.widest_mbps(ingress.flow)
                path = network.cspf(ingress.flow, most) if most > 0 else ingress.shortest
                network.take(path, ingress.lsp_mbps)
                ingress.best_effort.append(path)


class _Reservations:
    """The bandwidth that each link has left, as the routing protocol floods it."""

    def __init__(self, problem: Problem) -> None:
        topology = problem.topology
        self._topology = topology
        self._only = problem.tunnels if problem.restricted else None
        self._room = {pair: float(link.capacity_mbps) for pair, link in topology.link.items()}
        self._onward = graph_of(topology, {k.pair: k.delay_ms + HOP_MS for k in topology.links})
        self._trees: dict[str, dict[str, Path]] = {}

    def allows(self, flow: Flow, path: Path) -> bool:
        return self._only is None or path in self._only.get(flow.pair, ())

    def fits(self, path: Path, mbps: float) -> bool:
        least = mbps * _ROUND_OFF
        return all(self._room.get(hop, -math.inf) >= least for hop in pairwise(path))

    def take(self, path: Path, mbps: float) -> None:
        for hop in pairwise(path):
            self._room[hop] = max(0.0, self._room[hop] - mbps)

    def latency(self, path: Path) -> float:
        return self._topology.delay_ms(path) + HOP_MS * (len(path) - 1)

    def shortest(self, flow: Flow) -> Path:
        """The path of plain routing, full or not. Empty if there is none."""
        if self._only is not None:
            return self.cspf(flow, 0.0)
        if flow.src not in self._trees:
            self._trees[flow.src] = shortest_from(self._onward, flow.src)[1]
        return self._trees[flow.src].get(flow.dst, ())

    def cspf(self, flow: Flow, mbps: float) -> Path:
        """The lowest-latency path with room for `mbps`. Empty if there is none."""
        if self._only is None:
            _, paths = shortest_from(self._onward, *flow.pair, self._room, mbps * _ROUND_OFF)
            return paths.get(flow.dst, ())
        fitting = [path for path in self._only.get(flow.pair, ()) if self.fits(path, mbps)]
        return min(fitting, key=self.latency, default=())

    def widest_mbps(self, flow: Flow) -> float:
        """The most that any one path could still reserve."""
        if self._only is not None:
            paths = filter(self._topology.carries, self._only[flow.pair])
            return max(min(self._room[hop] for hop in pairwise(path)) for path in paths)
        heap, seen = [(-math.inf, flow.src)], set()
        while heap:
            negated, here = heappop(heap)
            if here == flow.dst:
                return -negated
            if here not in seen:
                seen.add(here)
                for site in self._onward[here]:
                    if site not in seen and (room := self._room[here, site]) > 0:
                        heappush(heap, (max(negated, -room), site))
        return 0.0
