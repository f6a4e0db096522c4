"""What fails together, and how likely each such state is if the parts fail independently."""

import math
from collections.abc import Collection, Iterator, Mapping
from itertools import chain, combinations
from typing import Literal, NamedTuple

from topos import units
from topos.errors import InputError
from topos.model import Link, Pair, Topology, both_ways

USUAL_PROBABILITY = 0.001
"""That a circuit, a risk group or a site is down, where the network's file does not say."""
COUNTS = ("none", "single", "double")


class Circuit(NamedTuple):
    """One circuit of a link, in both directions. `number` is None if the link has no other."""

    link: Pair
    number: int | None = None

    def __str__(self) -> str:
        return "–".join(self.link) + ("" if self.number is None else f" circuit {self.number}")


class Failure(NamedTuple):
    """The circuits that are down, and the probability of just that state."""

    circuits: tuple[Circuit, ...]
    probability: float
    cause: tuple[Literal["group", "site"], str] | None = None
    """What fails them all."""

    def __str__(self) -> str:
        return " ".join(self.cause) if self.cause else " + ".join(map(str, self.circuits))

    @property
    def links(self) -> tuple[Pair, ...]:
        """The links that lose some or all of their circuits."""
        return tuple(dict.fromkeys(circuit.link for circuit in self.circuits))

    def effect(self, topology: Topology) -> tuple[Topology, frozenset[Pair]]:
        """The network with less capacity where circuits are down, and the directions with none."""
        reduced = []
        for link in self.links:
            down = {circuit.number or 0 for circuit in self.circuits if circuit.link == link}
            reduced += working(topology.ways(link), down, topology.by_weight)
        dead = both_ways(self.links) & topology.link.keys() - {way.pair for way in reduced}
        return topology.with_links(reduced), frozenset(dead)


def working(ways: Collection[Link], down: Collection[int], by_weight: bool) -> list[Link]:
    """A link's directions without the circuits of these numbers; none if either has no more."""
    left = [[c for n, c in enumerate(way.each_circuit) if n not in down] for way in ways]
    return [Link.of(circuits, by_weight) for circuits in left] if all(left) else []


def circuits_of(topology: Topology) -> dict[Circuit, list[Link]]:
    """Every circuit, with its directions."""
    found: dict[Circuit, list[Link]] = {}
    first: dict[frozenset[str], Pair] = {}
    for link in topology.links:
        pair = first.setdefault(frozenset(link.pair), link.pair)
        several = any(way.circuits for way in topology.ways(pair))
        for number, way in enumerate(link.each_circuit):
            found.setdefault(Circuit(pair, number if several else None), []).append(way)
    return found


def groups_of(topology: Topology) -> dict[str, list[Circuit]]:
    """The circuits of each shared-risk group."""
    groups: dict[str, list[Circuit]] = {}
    for circuit, ways in circuits_of(topology).items():
        for name in dict.fromkeys(name for way in ways for name in way.risk_groups):
            groups.setdefault(name, []).append(circuit)
    return groups


def chances(topology: Topology, usual: float = USUAL_PROBABILITY) -> dict[Circuit, float]:
    """The probability that each circuit is down: the greater of its directions'."""
    return {
        circuit: max(
            (p for way in ways if (p := way.failure_probability) is not None), default=usual
        )
        for circuit, ways in circuits_of(topology).items()
    }


class Kinds(NamedTuple):
    """Which failures to try: of `most` circuits or likelier than `least`, and groups and sites."""

    most: int = 0
    least: float | None = None
    groups: bool = False
    sites: bool = False

    @classmethod
    def read(cls, text: str) -> "Kinds":
        """Parse such as `single,groups` or `likely:1e-5`."""
        kinds = cls()
        for word in map(str.strip, text.split(",")):
            kind, _, least = word.partition(":")
            if kind == "likely" and least and 0 < units.number(least) < 1:
                kinds = kinds._replace(least=units.number(least))
            elif word in COUNTS:
                kinds = kinds._replace(most=max(kinds.most, COUNTS.index(word)))
            elif word in ("groups", "sites"):
                kinds = (
                    kinds._replace(groups=True) if word == "groups" else kinds._replace(sites=True)
                )
            else:
                raise InputError(
                    "failures must be none, single, double, groups, sites or as in likely:1e-5, "
                    f"with commas between several, not {word!r}"
                )
        if kinds.least and kinds.most:
            raise InputError("failures may be counted or `likely`, and not both")
        return kinds

    def how_many(self, topology: Topology, usual: float, most: int) -> int:
        """How many `states` have a failure, without making them. It may stop soon after `most`."""
        chance, shared = chances(topology, usual), len(self._shared(topology))
        if not self.least:
            return shared + sum(math.comb(len(chance), n + 1) for n in range(self.most))
        intact = math.prod(1 - p for p in chance.values()) > self.least
        return shared + count_likelier(chance, self.least, most + 1) - intact

    def states(self, topology: Topology, usual: float = USUAL_PROBABILITY) -> list[Failure]:
        """The intact network, and then each failure. `usual` is a group's or a site's chance."""
        chance, shared = chances(topology, usual), self._shared(topology)
        (intact,) = up_to(chance, 0)
        own = likelier_than(chance, self.least) if self.least else up_to(chance, self.most)
        others_up = (1 - usual) ** max(len(shared) - 1, 0)
        all_up = others_up * (1 - usual) if shared else 1
        alone = [intact, *(failure for failure in own if failure.circuits)]
        return [
            *(f._replace(probability=f.probability * all_up) for f in alone),
            *(f._replace(probability=intact.probability * others_up * usual) for f in shared),
        ]

    def _shared(self, topology: Topology) -> list[Failure]:
        groups = groups_of(topology) if self.groups else {}
        if self.groups and not groups:
            raise InputError(f"no link of {topology.name} has `risk_groups`, so no group can fail")
        at: dict[str, list[Circuit]] = {}
        for circuit in circuits_of(topology) if self.sites else ():
            for site in circuit.link:
                at.setdefault(site, []).append(circuit)
        return [
            *(Failure(tuple(own), 0, ("group", name)) for name, own in groups.items()),
            *(Failure(tuple(at[site]), 0, ("site", site)) for site in topology.sites if site in at),
        ]


def up_to(chance: Mapping[Circuit, float], most: int) -> Iterator[Failure]:
    """The intact network, and then every set of at most `most` circuits."""
    for down in chain.from_iterable(combinations(chance, count) for count in range(most + 1)):
        yield Failure(down, math.prod(p if k in down else 1 - p for k, p in chance.items()))


def likelier_than(chance: Mapping[Circuit, float], least: float) -> Iterator[Failure]:
    """Every state whose probability is over `least`."""
    # Each state is the likeliest one with some links changed, and every change makes it less so.
    usually_down = {link for link, p in chance.items() if p > 0.5}
    odds = {link: min(p, 1 - p) / max(p, 1 - p) for link, p in chance.items()}
    order = sorted(odds, key=odds.__getitem__, reverse=True)
    states = [(frozenset[Circuit](), math.prod(max(p, 1 - p) for p in chance.values()), 0)]
    for changed, probability, first in states:
        if probability > least:
            down = usually_down ^ changed
            yield Failure(tuple(link for link in chance if link in down), probability)
        for place in range(first, len(order)):
            if (next_one := probability * odds[order[place]]) <= least:
                break
            states.append((changed | {order[place]}, next_one, place + 1))


def count_likelier(chance: Mapping[Circuit, float], least: float, most: int) -> int:
    """How many states `likelier_than` gives, without making them. It stops soon after `most`."""
    odds = sorted((min(p, 1 - p) / max(p, 1 - p) for p in chance.values()), reverse=True)
    likeliest = math.prod(max(p, 1 - p) for p in chance.values())
    states = [(likeliest, 0)] if likeliest > least else []
    for probability, first in states:
        for place in range(first, len(odds)):
            if len(states) > most or probability * odds[place] <= least:
                break
            states.append((probability * odds[place], place + 1))
    return len(states)
