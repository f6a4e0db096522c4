"""What a file says of a network, and the rules that make a Topology of it.

Every network reader fills a `Draft`. Sites keep the file's order, so a demand file's index is an
index into `Topology.sites`. A site's id, where it is not its name, is one of its `Node.aliases`,
and `Topology.site_called` maps both to the name.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from topos.errors import unknown
from topos.formats.source import Source
from topos.geo import FIBRE_KM_PER_MS, Position, fibre_delay_ms
from topos.model import Link, Node, Pair, Topology
from topos.names import whole_number
from topos.options import DEFAULTS, ReadOptions
from topos.text import PlacedError, counted, first_few, note
from topos.units import speed_mbps

MAX_SITES = 100_000
MAX_LINKS = 1_000_000
MAX_NAME = 1000
MAX_CIRCUITS = 1000  # of one link
IMPLAUSIBLE_MBPS, IMPLAUSIBLE_MS = 1e8, 0.1

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\xa0\u2028\u2029\ud800-\udfff\ufffe\uffff]")


@dataclass
class _Site:
    label: str | None
    position: Position | None
    aliases: list[str] = field(default_factory=list)


class Edge(NamedTuple):
    """A link between two ids, as a file gives it."""

    src: str
    dst: str
    capacity_mbps: float | None = None
    """With none, it takes the speed that `label` names (such as OC-192c) or the default."""
    delay_ms: float | None = None
    """With none, it takes that of `length_km` or of the distance between its sites."""
    label: str | None = None
    length_km: float | None = None
    weight: float | None = None
    failure_probability: float | None = None
    two_way: bool = True
    place: str = ""
    settings: Mapping[str, Any] = {}
    """Its other fields of `Link`, from `link_settings.own_settings`."""


class Draft:
    """Collects the sites and links that a reader finds in `file`, to build a Topology from."""

    def __init__(self, file: str, name: str, options: ReadOptions = DEFAULTS) -> None:
        self.file, self.name, self.options = file, name, options
        self.pixels = False
        """True if coordinates are not degrees, as the file says or their range shows."""
        self.two_way_is_sure = False
        """True if A–B and B–A are two parallel links, even where every link is listed so."""
        self._sites: dict[str, _Site] = {}
        self._edges: list[Edge] = []
        self._notes: dict[tuple[str, str], list[str]] = {}
        self.assumed: set[frozenset[str]] = set()
        """The ends of the links whose capacity the file does not give."""

    @classmethod
    def of(cls, source: Source) -> "Draft":
        """An empty draft of the network in `source`, which is named after the file."""
        return cls(str(source), source.path.stem, source.options)

    def __contains__(self, id: str) -> bool:
        return id in self._sites

    def node(
        self,
        id: str,
        label: str | None = None,
        at: Sequence[float | None] = (None, None),
        *,
        aliases: Iterable[str] = (),
        place: str | None = None,
    ) -> None:
        """Add a site `at` a latitude and longitude, named by its label or else its id."""
        place, (latitude, longitude) = place or self.file, at
        if id in self._sites:
            raise PlacedError(place, f"the node {id!r} is defined twice")
        if len(self._sites) == MAX_SITES:
            raise PlacedError(place, f"the network is over the limit of {MAX_SITES:,} sites")
        label = _clean(label or "") or None
        if not 0 < len(label or _clean(id)) <= MAX_NAME:
            raise PlacedError(place, f"a site needs a name of 1 to {MAX_NAME:,} characters")
        position = None if latitude is None or longitude is None else (latitude, longitude)
        if position and not all(map(math.isfinite, position)):
            position = None  # NaN is how data frames write a gap
        if position and (abs(position[0]) > 90 or abs(position[1]) > 180):
            self.pixels = True
        self._sites[id] = _Site(label, position, list(aliases))

    def alias(self, id: str, alias: str) -> None:
        """Give the site with this id another name, such as that of a host attached to it."""
        self._sites[id].aliases.append(alias)

    def link(self, edge: Edge) -> None:
        """Add a link, whose nodes may come later."""
        edge = edge._replace(place=edge.place or self.file)
        if len(self._edges) == MAX_LINKS:
            raise too_many_links(edge.place)
        if (edge.failure_probability or 0) > 1:
            shown = f"{edge.src} – {edge.dst}"
            self.count("link", "with a failure probability over 1, ignored", shown)
            edge = edge._replace(failure_probability=None)
        amounts = {"capacity": edge.capacity_mbps, "delay": edge.delay_ms, "length": edge.length_km}
        for what, value in amounts.items():
            if value is not None and not 0 <= value < math.inf:
                problem = f"a link's {what} must be finite and 0 or more: {value}"
                raise PlacedError(edge.place, problem)
        self._edges.append(edge)

    def link_each_way(self, there: Edge, back: Edge) -> None:
        """Add a link whose directions may differ. If they do not, it is `there` alone."""
        if back._replace(src=there.src, dst=there.dst) == there:
            self.link(there)
        else:
            self.link(there._replace(two_way=False))
            self.link(back._replace(two_way=False))

    def count(self, noun: str, what: str, example: str) -> None:
        """Record one case of an assumption. `build` warns once: `3 nouns what (example, …)`."""
        self._notes.setdefault((noun, what), []).append(example)

    def build(self) -> Topology:
        """Make the Topology and warn of what was assumed. Raises PlacedError if it is invalid."""
        if not self._sites:
            raise PlacedError(self.file, "there are no nodes in it, so it is not a network")
        names = self._names()
        if self.pixels and any(site.position for site in self._sites.values()):
            note(self.file, "its coordinates are not degrees, so they give no position or delay")
            for site in self._sites.values():
                site.position = None
        links = self._links(names)
        linked = {link.src for link in links}
        some_placed = any(site.position for site in self._sites.values())
        nodes = []
        for id, site in self._sites.items():
            name = names[id]
            if name not in linked:
                self.count("site", "with no link, kept", name)
            if some_placed and not site.position:
                self.count("site", "with no coordinates, kept", name)
            aliases = tuple(a for a in dict.fromkeys((id, *site.aliases)) if a != name)
            latitude, longitude = site.position or (None, None)
            nodes.append(Node(name, latitude, longitude, aliases))
        for (noun, what), cases in self._notes.items():
            note(self.file, f"{counted(len(cases), noun)} {what} ({first_few(cases)})")
        self._doubt_units()
        return Topology(self.name, tuple(nodes), links, assumed_capacities=len(self.assumed))

    def _doubt_units(self) -> None:
        fastest = max((edge.capacity_mbps or 0 for edge in self._edges), default=0)
        if fastest >= IMPLAUSIBLE_MBPS:
            note(
                self.file,
                f"a link of {fastest / 1e9:g} Pbit/s is implausible; if the file counts bit/s, "
                "give --rate-unit bps (`unit: bps` in a scenario)",
            )
        longest = max((edge.delay_ms or 0 for edge in self._edges), default=0)
        if 0 < longest < IMPLAUSIBLE_MS and not self.options.delay_unit:
            note(
                self.file,
                f"its longest delay is {longest:g} ms, which is implausible for a WAN; if the unit "
                "is wrong, give --delay-unit ms or s (`delay_unit` in a scenario)",
            )

    def _names(self) -> dict[str, str]:
        """Each site's unique name, by id. Sites that share a label get their id appended."""
        names = {id: site.label or _clean(id) for id, site in self._sites.items()}
        numbers = {id: whole_number(name) for id, name in names.items()}
        if len(set(numbers.values()) - {None}) == len(names):  # such as 0.0, 1.0 and 2.0
            names = {id: number for id, number in numbers.items() if number}
        uses = Counter(names.values())
        for id, name in names.items():
            if uses[name] > 1:
                while name in uses:
                    name = f"{name}-{_clean(id)}"
                uses[name] = 1
                names[id] = name
                self.count("site", "with a repeated label, renamed", name)
        return names

    def _links(self, names: dict[str, str]) -> tuple[Link, ...]:
        edges = [
            edge
            if edge.src in names and edge.dst in names
            else edge._replace(
                src=self._id(edge.src, edge.place), dst=self._id(edge.dst, edge.place)
            )
            for edge in self._edges
        ]
        each_way, weighted = self._lists_directions(edges), any(edge.weight for edge in edges)
        circuits: dict[Pair, list[Link]] = {}
        zero_capacity: dict[Pair, str] = {}
        for edge in edges:
            a, b, two_way = names[edge.src], names[edge.dst], edge.two_way and not each_way
            shown = f"{a} {'–' if two_way else '→'} {b}"
            if a == b:
                self.count("self-loop", "dropped", a)
                continue
            if edge.capacity_mbps == 0:
                self.count("link", "of capacity 0 dropped", shown)
                zero_capacity[a, b] = edge.place
                continue
            capacity, delay = self._capacity(edge, shown), self._delay(edge, shown)
            more = edge.weight if weighted else None, edge.failure_probability
            pairs = [(a, b), (b, a)] if two_way else [(a, b)]
            if any(pair in circuits for pair in pairs):
                self.count("parallel link", "kept as a circuit of one link", shown)
            for pair in pairs:
                own = circuits.setdefault(pair, [])
                own.append(Link(*pair, capacity, delay, *more, **edge.settings))
                if len(own) > MAX_CIRCUITS:
                    raise PlacedError(edge.place, f"{shown} has over {MAX_CIRCUITS:,} circuits")
                if sum(each.capacity_mbps for each in own) == math.inf:
                    raise PlacedError(edge.place, f"the capacity of {shown} is too large")
        self._add_ways_back(circuits, zero_capacity)
        links = {pair: Link.of(own) for pair, own in circuits.items()}
        for (a, b), link in links.items():
            if links.get((b, a), link).capacity_mbps < link.capacity_mbps:
                self.count("link", "with a different capacity each way, kept", f"{a} – {b}")
        return tuple(links.values())

    def _lists_directions(self, edges: Sequence[Edge]) -> bool:
        """Whether the file seems to give two-way links, but has every link in both directions."""
        if self.two_way_is_sure or not all(edge.two_way for edge in edges):
            return False
        pairs = {(edge.src, edge.dst) for edge in edges if edge.src != edge.dst}
        mirrored = [(b, a) in pairs for a, b in pairs]
        if mirrored and all(mirrored):
            note(
                self.file,
                "every link is listed in both directions, so each entry is taken as one direction; "
                "if they are parallel two-way links, list their ends in the same order",
            )
        elif any(mirrored):
            note(
                self.file,
                "only some links are listed in both directions, so each entry is taken as a "
                "two-way link; for directions that differ, list every link both ways",
            )
        return bool(mirrored) and all(mirrored)

    def _add_ways_back(self, circuits: dict[Pair, list[Link]], zero: Mapping[Pair, str]) -> None:
        """Acknowledgements need a way back. If every site has one already, nothing is added."""
        one_way = [(a, b) for a, b in circuits if (b, a) not in circuits]
        whole = bool(one_way) and _is_strongly_connected(circuits)
        for a, b in one_way:
            if whole:
                self.count("one-way link", "kept", f"{a} → {b}")
            elif (b, a) in zero:
                problem = f"{b} → {a} has capacity 0, and that leaves some site with no way back"
                raise PlacedError(zero[b, a], problem)
            else:
                circuits[b, a] = [replace(each, src=b, dst=a) for each in circuits[a, b]]
                self.count("one-way link", "made two-way, the same each way", f"{a} → {b}")

    def _id(self, end: str, place: str) -> str:
        """The node that a link's end means. A file may write the same id as 1 and as 1.0."""
        number = whole_number(end)
        for id in (end, number, f"{number}.0") if number else (end,):
            if id in self._sites:
                return id
        raise PlacedError(place, f"a link ends at an {unknown('node', end, self._sites)}")

    def _capacity(self, edge: Edge, shown: str) -> float:
        if edge.capacity_mbps is not None:
            return edge.capacity_mbps
        if edge.label and (mbps := speed_mbps(edge.label)):
            self.count(
                "link", "with capacity from the label", f"{_clean(edge.label)}: {mbps:g} Mbit/s"
            )
            return mbps
        mbps = self.options.default_capacity_mbps
        self.assumed.add(frozenset((edge.src, edge.dst)))
        self.count("link", f"with no capacity, taken as the default of {mbps:g} Mbit/s", shown)
        return mbps

    def _delay(self, edge: Edge, shown: str) -> float:
        if edge.delay_ms is not None:
            return edge.delay_ms
        a, b = self._sites[edge.src].position, self._sites[edge.dst].position
        if edge.length_km is not None:
            delay_ms = edge.length_km / FIBRE_KM_PER_MS
        elif a and b:
            delay_ms = fibre_delay_ms(a, b)
        else:
            self.count("link", "with no delay or distance, taken as 0 ms", shown)
            return 0.0
        self.count("link", f"with delay from distance, at {FIBRE_KM_PER_MS:g} km/ms", shown)
        return round(delay_ms, 3)


def too_many_links(place: str) -> PlacedError:
    """The error for a file that lists over `MAX_LINKS` links."""
    return PlacedError(place, f"the network is over the limit of {MAX_LINKS:,} links")


def _is_strongly_connected(links: Iterable[Pair]) -> bool:
    import networkx as nx  # slow to import, and seldom needed

    return bool(nx.is_strongly_connected(nx.DiGraph(list(links))))


def _clean(name: str) -> str:
    """A name as every format can hold it: on one line, and composed."""
    return unicodedata.normalize("NFC", _UNPRINTABLE.sub(" ", name)).strip()
