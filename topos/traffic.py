"""Synthetic demands."""

import math
import random
from collections.abc import Mapping

from topos.errors import InputError
from topos.model import Flow, Topology, TrafficClass


def gravity(
    topology: Topology,
    total_mbps: float,
    seed: int,
    classes: Mapping[TrafficClass, float] | None = None,
    pairs: int | None = None,
    sizes: Mapping[str, float] | None = None,
) -> dict[Flow, float]:
    """Demands in proportion to what the source sends times what the destination receives.

    Both are drawn from an exponential distribution. `classes` divides each pair's demand by
    weight (all elastic by default). `pairs` keeps that many of the largest, at the same total.
    `sizes` gives the mean of a site's two draws, which is otherwise 1.
    """
    weights = {TrafficClass.ELASTIC: 1.0} if classes is None else classes
    weight_sum = sum(weights.values())
    if not 0 < weight_sum < math.inf or min(weights.values()) < 0:
        raise InputError("class weights must be 0 or more, and at least one more than 0")
    if not 0 < total_mbps < math.inf:
        raise InputError("the total of a gravity model must be more than 0")
    if pairs is not None and pairs < 1:
        raise InputError("a gravity model needs at least 1 pair")
    size = dict.fromkeys(topology.sites, 1.0) | dict(sizes or {})
    if not all(0 < mean < math.inf for mean in size.values()):
        raise InputError("the size of a site must be more than 0")

    # Only random() itself is promised to give the same numbers in every version of Python.
    draw = random.Random(seed).random
    sends = {site: -math.log(1 - draw()) * size[site] for site in topology.sites}
    receives = {site: -math.log(1 - draw()) * size[site] for site in topology.sites}
    sources, sinks = _largest(sends, pairs), _largest(receives, pairs)
    mass = {(a, b): sends[a] * receives[b] for a in sources for b in sinks if a != b}
    kept = set(sorted(mass, key=lambda pair: -mass[pair])[:pairs])
    mass_sum = math.fsum(mass[pair] for pair in kept)
    return {
        Flow(*pair, cls): total_mbps * (mass[pair] / mass_sum) * (weights[cls] / weight_sum)
        for pair in mass
        if pair in kept
        for cls in TrafficClass
        if weights.get(cls)
    }


def count_flows(
    topology: Topology, classes: Mapping[TrafficClass, float] | None, pairs: int | None
) -> int:
    """How many flows `gravity` gives, so that too many can be refused before they are made."""
    every = math.perm(len(topology.sites), 2)
    return min(pairs or every, every) * (sum(map(bool, classes.values())) if classes else 1)


def _largest(draws: Mapping[str, float], pairs: int | None) -> list[str]:
    """The sites that can be at this end of one of the largest pairs, in their own order."""
    kept = set(sorted(draws, key=draws.__getitem__, reverse=True)[: pairs and pairs + 1])
    return [site for site in draws if site in kept]
