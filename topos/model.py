"""A network and its demands as plain values. Rates are nominal Mbit/s."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from itertools import pairwise
from operator import mul
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:  # reading a network does without the import
    import numpy as np
    from numpy.typing import NDArray

Pair = tuple[str, str]
"""Two sites in order: the ends of a flow, or one direction of a link."""

Path = tuple[str, ...]
"""The sites that a tunnel visits, both ends included."""


class TrafficClass(StrEnum):
    """SWAN's classes. They are listed and sorted with the highest priority first."""

    INTERACTIVE = "interactive"
    ELASTIC = "elastic"
    BACKGROUND = "background"

    # As text they would sort by the alphabet, which is the reverse of their priority.
    def __lt__(self, other: str) -> bool:
        return str.__gt__(self, other) if isinstance(other, TrafficClass) else NotImplemented

    def __gt__(self, other: str) -> bool:
        return str.__lt__(self, other) if isinstance(other, TrafficClass) else NotImplemented

    def __le__(self, other: str) -> bool:
        return str.__ge__(self, other) if isinstance(other, TrafficClass) else NotImplemented

    def __ge__(self, other: str) -> bool:
        return str.__le__(self, other) if isinstance(other, TrafficClass) else NotImplemented


class Flow(NamedTuple):
    """All traffic of one class from one site to another."""

    src: str
    dst: str
    cls: TrafficClass = TrafficClass.ELASTIC

    @property
    def pair(self) -> Pair:
        """The source and the destination, without the class."""
        return (self.src, self.dst)

    def __str__(self) -> str:
        return f"{self.src} → {self.dst} {self.cls}"

    def to_json(self) -> dict[str, str]:
        """The flow as an object with the keys `src`, `dst` and `class`."""
        return {"src": self.src, "dst": self.dst, "class": self.cls.value}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Flow":
        """The inverse of `to_json`. It does not check that the sites exist."""
        return cls(data["src"], data["dst"], TrafficClass(data["class"]))


Demands = Mapping[Flow, float]
"""The Mbit/s that each flow wants."""


@dataclass(frozen=True, eq=False)
class Matrices:
    """A demand matrix every `step_s`. Indexing gives one, with every flow in it."""

    flows: tuple[Flow, ...]
    mbps: "NDArray[np.float64]"
    """Steps × flows."""
    step_s: float
    lasts_s: "NDArray[np.float64] | None" = None
    """How long each matrix lasts, where a file's times are uneven. None: each lasts `step_s`."""

    def __len__(self) -> int:
        return len(self.mbps)

    def __getitem__(self, step: int) -> dict[Flow, float]:
        return dict(zip(self.flows, self.mbps[step].tolist(), strict=True))

    def __iter__(self) -> Iterator[dict[Flow, float]]:
        return (self[step] for step in range(len(self)))

    def scaled(self, factor: float) -> "Matrices":
        """A copy with every demand multiplied by `factor`."""
        return Matrices(self.flows, self.mbps * factor, self.step_s, self.lasts_s)


@dataclass(frozen=True)
class Node:
    """A site, with its position in degrees if that is known."""

    name: str
    latitude: float | None = None
    longitude: float | None = None
    aliases: tuple[str, ...] = field(default=(), compare=False)
    """What demand files may call it instead: its id in the network's file, or its hosts."""


@dataclass(frozen=True)
class Link:
    """One direction of a link, or of one of its circuits, with all its settings."""

    src: str
    dst: str
    capacity_mbps: float
    delay_ms: float = 0.0
    weight: float | None = None
    """Its metric in an IGP such as OSPF, if the network's file has one."""
    failure_probability: float | None = None
    risk_groups: tuple[str, ...] = ()
    """What it shares with others that would fail them together, such as a duct."""
    loss_percent: float | None = None
    """Of its packets, at random and all the time."""
    queue_ms: float | None = None
    """The time that its port takes to send a full queue, in place of the run's own setting."""
    queue_packets: int | None = None
    circuits: tuple["Link", ...] = ()
    """The parallel links of which it is made, if there are several. Each can fail alone."""

    @property
    def pair(self) -> Pair:
        """The source and the destination, which are this direction's key in `Topology.link`."""
        return (self.src, self.dst)

    @property
    def each_circuit(self) -> tuple["Link", ...]:
        """Its circuits. A plain link is its own only one."""
        return self.circuits or (self,)

    @classmethod
    def of(cls, circuits: Sequence["Link"], by_weight: bool = False) -> "Link":
        """Parallel circuits as one link, which spreads its traffic in proportion to capacity.

        An IGP routes `by_weight`, and so uses only the circuits of least weight.
        """
        if len(circuits) == 1:
            return circuits[0]
        weights = [1 if each.weight is None else each.weight for each in circuits]
        least = min(weights)
        used = [c for c, w in zip(circuits, weights, strict=True) if w == least or not by_weight]
        total = sum(each.capacity_mbps for each in used)

        def mean(values: Iterable[float]) -> float:
            shares = (each.capacity_mbps / total for each in used)
            return round(sum(map(mul, values, shares)), 9)

        return replace(
            used[0],
            capacity_mbps=total,
            delay_ms=mean(each.delay_ms for each in used),
            weight=circuits[weights.index(least)].weight,
            failure_probability=None,
            risk_groups=(),
            loss_percent=mean(each.loss_percent or 0 for each in used) or None,
            circuits=tuple(circuits),
        )

    def changed(self, by_weight: bool = False, **settings: Any) -> "Link":
        """A copy with these settings in every circuit. They share a capacity as they did."""
        whole_mbps = sum(each.capacity_mbps for each in self.each_circuit)

        def own(circuit: Link) -> dict[str, Any]:
            if "capacity_mbps" not in settings:
                return settings
            share = circuit.capacity_mbps / whole_mbps
            return settings | {"capacity_mbps": share * settings["capacity_mbps"]}

        return Link.of([replace(each, **own(each)) for each in self.each_circuit], by_weight)


@dataclass(frozen=True)
class Topology:
    """A network of sites and links. Each direction of a link is a `Link` of its own."""

    name: str
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    planes: int = 1
    """How many switches make a site, and cables a link. Only the testbed tells them apart."""
    controller_site: str | None = None
    file: str | None = field(default=None, compare=False, repr=False)
    """The file that it was read from, if its format keeps related files beside it."""
    by_weight: bool = False
    """Whether its links use only their circuits of least weight, as under an IGP."""
    assumed_capacities: int = field(default=0, compare=False, repr=False)
    """How many links had no capacity in its file."""

    @cached_property
    def sites(self) -> tuple[str, ...]:
        """The names of the sites, in the order of `nodes`."""
        return tuple(node.name for node in self.nodes)

    @cached_property
    def site_called(self) -> dict[str, str]:
        """The site that a name or an alias means. A name wins over another site's alias."""
        aliases = {alias: node.name for node in self.nodes for alias in node.aliases}
        return aliases | {site: site for site in self.sites}

    @cached_property
    def link(self) -> dict[Pair, Link]:
        """Each link direction, by its (source, destination)."""
        return {link.pair: link for link in self.links}

    def delay_ms(self, path: Path) -> float:
        """The one-way delay along `path`. Raises KeyError if a hop is not a link."""
        return sum(self.link[hop].delay_ms for hop in hops(path))

    def carries(self, path: Path) -> bool:
        """Whether every hop of `path` is a link of this network."""
        return all(map(self.link.__contains__, pairwise(path)))

    def ways(self, link: Pair) -> list[Link]:
        """Both directions of the link between two sites, or the only one that it has."""
        return [self.link[pair] for pair in (link, link[::-1]) if pair in self.link]

    def with_links(self, changed: Iterable[Link]) -> "Topology":
        """The network with these link directions in place of its own."""
        if not (new := {link.pair: link for link in changed}):
            return self
        return replace(self, links=tuple(new.get(link.pair, link) for link in self.links))

    def routed(self, by_weight: bool) -> "Topology":
        """The network as an IGP uses it if `by_weight`, and otherwise with all its circuits."""
        if by_weight == self.by_weight or not any(link.circuits for link in self.links):
            return self
        links = tuple(Link.of(link.each_circuit, by_weight) for link in self.links)
        return replace(self, links=links, by_weight=by_weight)

    def without(self, down: Collection[Pair]) -> "Topology":
        """The network less these link directions."""
        return replace(self, links=tuple(link for link in self.links if link.pair not in down))


def hops(path: Path) -> list[Pair]:
    """The link directions along a path: (a, b, c) gives [(a, b), (b, c)]."""
    return list(pairwise(path))


def both_ways(pairs: Iterable[Pair]) -> frozenset[Pair]:
    """The pairs together with their reverses."""
    return frozenset(pair for a, b in pairs for pair in ((a, b), (b, a)))
