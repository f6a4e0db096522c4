"""The simulated data plane: which links work, and where each ingress sends its slots."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from controller.configuration import Configuration
from controller.fabric import CLASS_QUEUE, VICTIM_QUEUE, Switch, Wire, all_wires, broken_links
from controller.settings import Control
from controller.te.model import Allocation, Slots, slot_numbers
from controller.te.protection import crosses, rescale
from experiments.simulation.fluid import Floats
from topos.model import Flow, Link, Pair, Path, Topology, both_ways, hops


class Way(NamedTuple):
    """The share of a flow that takes one path in one queue, and the slots that make it up."""

    path: Path
    queue: int
    share: float
    slots: tuple[int, ...] = ()


Ways = dict[Flow, list[Way]]


class Network:
    """The state of the links and the switches, which faults and the controller change."""

    def __init__(self, topology: Topology, control: Control) -> None:
        self.topology = topology
        self.control = control
        self._planes = range(topology.planes)
        self.number = {pair: index for index, pair in enumerate(topology.link)}
        self.wires = all_wires(topology)
        self.cut: set[Wire] = set()
        self.off: set[Switch] = set()
        self.silent: set[Wire] = set()  # given up by BFD
        self.loss: dict[Wire, float] = {}
        self.learned: set[Pair] = set()  # broken, as far as ingresses know from returned packets
        self.told: dict[str, frozenset[Pair]] = {}  # by site: broken, as the controller has said
        self.held: dict[str, Configuration] = {}  # by site: the last that it has applied
        self.exact: Allocation | None = None  # in place of `held`: splits with no slots
        self._found: dict[str, tuple[object, Ways]] = {}  # by site: what decided its ways, and they
        self._faults: tuple[frozenset[Wire], dict[Wire, float]] = (frozenset(), {})
        self._links = self._links_after(*self._faults)

    def wires_of(self, link: Pair, plane: int | None, one_way: bool = False) -> set[Wire]:
        """A link's wires in both directions or one, on one plane or, with None, on all."""
        ways = [link] if one_way else both_ways([link])
        return {
            Wire(*way, p)
            for way in ways
            if way in self.number
            for p in self._planes
            if plane in (None, p)
        }

    def change(self, links: Iterable[Link]) -> None:
        """Give these link directions their new settings."""
        self.topology = self.topology.with_links(links)
        self._links = self._links_after(*self._faults)

    def live(self) -> Floats:
        """The share of each link's physical links that are up."""
        self.links()
        return self._live

    def dead(self) -> frozenset[Wire]:
        """The wires whose ports are not live."""
        dark = (w for w in self.wires if self.off and {w.switch, w.reverse.switch} & self.off)
        return frozenset({*self.cut, *self.silent, *dark})

    def broken(self, dead: frozenset[Wire]) -> frozenset[Pair]:
        """The link directions of which every wire is in `dead`."""
        return broken_links(dead, self.topology.planes)

    def links(self) -> tuple[Floats, Floats]:
        """Each link's capacity, and the share that it does not lose. Its wires count as one."""
        if (faults := (self.dead(), dict(self.loss))) != self._faults:
            self._faults, self._links = faults, self._links_after(*faults)
        return self._links

    def ways(self) -> Ways:
        """Where each flow's traffic goes now, failover included."""
        return {flow: ways for own in self.ways_by_site().values() for flow, ways in own.items()}

    def ways_by_site(self) -> dict[str, Ways]:
        """`ways` by ingress. A site whose switch has not changed gives the same object again."""
        if self.exact is None:
            return {site: self._ways_from(site, held) for site, held in self.held.items()}
        found: dict[str, Ways] = {}
        for flow, rates in self.exact.items():
            found.setdefault(flow.src, {})[flow] = list(_exact(flow, rates))
        return found

    def way_back(self, flow: Flow) -> Path:
        """Where the flow's acknowledgements go. With no slots there is no failure to fear."""
        back, held = Flow(flow.dst, flow.src), self.held.get(flow.dst)
        if held is None or back.pair not in held.routes:
            return ()
        return self._ways(back, (held.routes[back.pair],), held)[0].path

    def _links_after(self, dead: frozenset[Wire], loss: dict[Wire, float]) -> tuple[Floats, Floats]:
        shape = (-1, len(self._planes))
        live = np.array([wire not in dead for wire in self.wires]).reshape(shape)
        passes = np.array([1 - loss.get(wire, 0.0) for wire in self.wires]).reshape(shape)
        whole = np.array([link.capacity_mbps for link in self.topology.link.values()])
        working = np.maximum(live.sum(axis=1), 1)
        standing = np.array([1 - (link.loss_percent or 0) / 100 for link in self.topology.links])
        self._live: Floats = live.mean(axis=1)
        return whole * self._live, standing * (passes * live).sum(axis=1) / working

    def _ways_from(self, site: str, held: Configuration) -> Ways:
        basis: object = held.slots
        if self.learned or self.told.get(site):
            basis = (held, set(self.learned), self.told.get(site), self.control.failover)
        known, ways = self._found.get(site, (None, {}))
        if basis is not known and basis != known:
            ways = {
                f: self._ways(f, slots, held) for f, slots in held.slots.items() if f.src == site
            }
        self._found[site] = basis, ways
        return ways

    def _learned_of(self, path: Path) -> list[Pair]:
        """The first broken link of a path, if a packet can return from there to the ingress."""
        for src, dst in hops(path):
            if (src, dst) in self.learned:
                return [(src, dst)]
            if (dst, src) not in self.number:
                break
        return []

    def _ways(self, flow: Flow, slots: Slots, held: Configuration) -> list[Way]:
        """As in the failover rules, a slot moves once, for the first broken link on its way."""
        told, homes = self.told.get(flow.src, frozenset()), slot_numbers(slots)
        rescaled = {}
        for home in homes if told or self.learned else ():
            met = [] if crosses(home, told) else self._learned_of(home)
            if met or crosses(home, told):
                rescaled[home] = rescale(
                    slots, held.tunnels_by_pair[flow.pair], told | both_ways(met)
                )
        if not rescaled:
            queue = CLASS_QUEUE[flow.cls]
            return [Way(p, queue, len(own) / len(slots), tuple(own)) for p, own in homes.items()]
        grouped = defaultdict(list)
        for slot, home in enumerate(slots):
            path = rescaled.get(home, slots)[slot]
            victim = path != home and self.control.failover == "kuijia"
            grouped[path, (VICTIM_QUEUE if victim else CLASS_QUEUE)[flow.cls]].append(slot)
        return [Way(*key, len(own) / len(slots), tuple(own)) for key, own in grouped.items()]


def _exact(flow: Flow, rates: dict[Path, float]) -> Iterator[Way]:
    total = sum(rates.values())
    used = {p: rate / total for p, rate in rates.items() if rate}
    shares = used or dict.fromkeys([*rates][:1], 1.0)
    return (Way(path, CLASS_QUEUE[flow.cls], share) for path, share in shares.items())
