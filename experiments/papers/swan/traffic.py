"""A day of traffic for each of SWAN's two networks, synthetic or from a trace (§6.1)."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from experiments.papers.harness.trace import DAY_STEPS, Trace
from topos.capacities import with_capacities
from topos.formats.series import STEP_S
from topos.model import Flow, Matrices, Topology, TrafficClass
from topos.networks.builtin import GSCALE
from topos.networks.idn import IDN_STAND_IN
from topos.workloads import Floats, bursty

_FITTING_ROUNDS = 50


def network_and_day(name: str, seed: int, trace: Trace | None) -> tuple[Topology, Matrices]:
    """Return the network and one class of traffic between all its pairs, at any total.

    G-Scale's capacities follow the traffic, by the gravity model. The stand-in has its capacities,
    so there the traffic follows them.
    """
    topology = GSCALE if name == GSCALE.name else IDN_STAND_IN
    day = mapped(trace, topology, seed) if trace else bursty(topology, 1e6, DAY_STEPS, seed)
    if topology is GSCALE:
        return with_capacities(GSCALE, "gravity", seed, day), day
    return topology, _sized(day, topology)


def mapped(trace: Trace, topology: Topology, seed: int) -> Matrices:
    """Return a random day of the trace, with its sites dealt at random to the network's.

    If it has too few, they are dealt again until every site has one. Two sites that got the same
    one exchange what that sends to a random other.
    """
    rng, mbps = np.random.RandomState(seed % 2**32), trace.mbps
    mbps = mbps[mbps.any(axis=(1, 2))]  # an empty matrix is a gap in the measurement
    first = DAY_STEPS * rng.randint(len(mbps) // DAY_STEPS)
    deals = [rng.permutation(trace.sites) for _ in range(0, len(topology.sites), trace.sites)]
    role = dict(zip(topology.sites, np.concatenate(deals).tolist(), strict=False))
    flows = tuple(Flow(*pair) for pair in permutations(topology.sites, 2))
    src, dst = np.array([(role[flow.src], role[flow.dst]) for flow in flows]).T
    other = (src + rng.randint(1, trace.sites, len(flows))) % trace.sites
    day = mbps[first : first + DAY_STEPS]
    return Matrices(flows, day[:, src, np.where(src == dst, other, dst)], STEP_S)


def _sized(day: Matrices, topology: Topology) -> Matrices:
    """Scale each site's traffic, out and in, until its mean is as the capacity of its links."""
    number = {site: index for index, site in enumerate(topology.sites)}
    size = np.zeros(len(number))
    for link in topology.links:
        size[number[link.src]] += link.capacity_mbps
    ends = np.array([(number[flow.src], number[flow.dst]) for flow in day.flows]).T
    mean, factors = day.mbps.mean(axis=0), np.ones(len(day.flows))
    for end in np.tile(ends, (_FITTING_ROUNDS, 1)):
        totals = np.bincount(end, mean * factors, len(size))
        factors *= np.divide(size, totals, np.ones(len(size)), where=totals > 0)[end]
    return Matrices(day.flows, day.mbps * factors, day.step_s)


def largest(day: Matrices, pairs: int | None) -> Matrices:
    """Return the day of at most this many of the largest pairs, and of none that is always idle."""
    mean = day.mbps.mean(axis=0)
    kept = np.sort(np.argsort(-mean, kind="stable")[: np.count_nonzero(mean)][:pairs])
    return Matrices(tuple(day.flows[column] for column in kept), day.mbps[:, kept], day.step_s)


def in_classes(day: Matrices, classes: Mapping[TrafficClass, float]) -> Matrices:
    """Divide each pair's traffic among the classes, by these weights."""
    used = {cls: weight / sum(classes.values()) for cls, weight in classes.items()}
    flows = tuple(Flow(*flow.pair, cls) for flow in day.flows for cls in used)
    return Matrices(flows, np.asarray(np.kron(day.mbps, list(used.values())), float), day.step_s)


def averaged(mbps: Floats, count: int) -> Floats:
    """Return the mean matrix of each of `count` equal parts of a series, if it is that long."""
    parts = np.array_split(mbps, min(count, len(mbps)))
    return np.array([part.mean(axis=0) for part in parts])
