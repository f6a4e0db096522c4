"""Sets of links that fail together, and how likely each is if links fail independently."""

import math
from collections.abc import Iterator, Mapping
from itertools import chain, combinations
from typing import NamedTuple

from topos.model import Pair, Topology

USUAL_PROBABILITY = 0.001
"""That a link is down, where the network's file does not say."""


class Failure(NamedTuple):
    """The links that are down, each in both directions, and the probability of just that state."""

    links: tuple[Pair, ...]
    probability: float

    def __str__(self) -> str:
        return " + ".join(f"{a}–{b}" for a, b in self.links)


def chances(topology: Topology, usual: float = USUAL_PROBABILITY) -> dict[Pair, float]:
    """The probability that each two-way link is down: the greater of its directions'."""
    stated: dict[Pair, list[float]] = {}
    for link in topology.links:
        back = (link.dst, link.src)
        known = stated.setdefault(back if back in stated else link.pair, [])
        known += [] if link.failure_probability is None else [link.failure_probability]
    return {pair: max(known, default=usual) for pair, known in stated.items()}


def up_to(chance: Mapping[Pair, float], most: int) -> Iterator[Failure]:
    """The intact network, and then every set of at most `most` links."""
    for links in chain.from_iterable(combinations(chance, count) for count in range(most + 1)):
        yield Failure(links, math.prod(p if k in links else 1 - p for k, p in chance.items()))


def likelier_than(chance: Mapping[Pair, float], least: float) -> Iterator[Failure]:
    """Every state whose probability is over `least`."""
    # Each state is the likeliest one with some links changed, and every change makes it less so.
    usually_down = {link for link, p in chance.items() if p > 0.5}
    odds = {link: min(p, 1 - p) / max(p, 1 - p) for link, p in chance.items()}
    order = sorted(odds, key=odds.__getitem__, reverse=True)
    states = [(frozenset[Pair](), math.prod(max(p, 1 - p) for p in chance.values()), 0)]
    for changed, probability, first in states:
        if probability > least:
            down = usually_down ^ changed
            yield Failure(tuple(link for link in chance if link in down), probability)
        for place in range(first, len(order)):
            if (next_one := probability * odds[order[place]]) <= least:
                break
            states.append((changed | {order[place]}, next_one, place + 1))


def count_likelier(chance: Mapping[Pair, float], least: float, most: int) -> int:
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
