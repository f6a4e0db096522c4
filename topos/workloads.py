"""Traffic over time: gravity matrices with a daily cycle and bursts."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from topos.errors import InputError
from topos.model import Flow, Matrices, Topology, TrafficClass
from topos.traffic import count_flows, gravity

DAY_S = 86_400.0
BUSIEST_S = 14 * 3600.0
"""The local time of a site's peak."""
SWING = 0.4
"""How far a site's traffic goes above and below its mean."""
BURSTS = 0.05
BURST_S = 900.0
"""The mean length of a burst."""
BURST_FACTORS = (2.0, 4.0)
NOISES = ((0.13, 430.0), (0.16, 3 * 3600.0))
"""For `bursty`: the deviation of each noise in a demand's logarithm, and its memory in seconds."""
SPIKES, SPIKE_TAIL, SPIKE_FACTORS = 0.0025, 1.3, (2.0, 30.0)
"""For `bursty`: the share of the time in a burst, and the Pareto shape and range of its factor."""
MOST_VALUES = 10**8

Floats = NDArray[np.float64]


def daily(
    topology: Topology,
    total_mbps: float,
    steps: int,
    seed: int,
    classes: Mapping[TrafficClass, float] | None = None,
    pairs: int | None = None,
    step_s: float = 300.0,
    bursts: float = BURSTS,
    sizes: Mapping[str, float] | None = None,
) -> Matrices:
    """A series of `steps` gravity matrices with a daily cycle and bursts, from midnight UTC.

    `total_mbps` is the mean total over the series. A flow follows the mean of its two sites' daily
    cycles. `bursts` is the share of the time that each elastic or background flow spends in a
    burst; interactive traffic has none.
    """
    if steps < 1:
        raise InputError("a workload needs at least 1 step")
    if not 0 < step_s < math.inf:
        raise InputError("the step of a workload must be longer than 0 s")
    if not 0 <= bursts < 1:
        raise InputError("bursts is the share of the time in a burst: from 0 to less than 1")
    if steps * (count := count_flows(topology, classes, pairs)) > MOST_VALUES:
        raise InputError(
            f"{steps:,} steps of {count:,} flows are more than {MOST_VALUES:,} demands; "
            "use fewer steps or fewer pairs"
        )
    base = gravity(topology, total_mbps, seed, classes, pairs, sizes)
    if not base:
        raise InputError(f"a workload needs at least 2 sites, and {topology.name} has fewer")
    flows = tuple(base)
    mbps = _cycle(topology, flows, np.arange(steps, dtype=np.float64) * step_s)
    mbps *= list(base.values())
    _add_bursts(mbps, flows, bursts, step_s, seed)
    mbps *= total_mbps / mbps.sum(axis=1).mean()
    return Matrices(flows, mbps, step_s)


def bursty(
    topology: Topology,
    total_mbps: float,
    steps: int,
    seed: int,
    sizes: Mapping[str, float] | None = None,
) -> Matrices:
    """As `daily`, in one class and five-minute steps, but as changeable as measured traffic.

    Each pair has its own noise, and rare bursts with a heavy tail. The constants are fitted to
    Abilene's week of 1 March 2004: a matrix changes by 12% in one step and by 24% in 100 minutes,
    the median pair peaks at 3.7 times its mean, and the total at 2.1 times.
    """
    calm = daily(topology, total_mbps, steps, seed, bursts=0, sizes=sizes)
    rng, mbps, count = np.random.RandomState(seed % 2**32), calm.mbps, len(calm.flows)
    deviation, memory_s = np.array(NOISES).T[:, :, None]
    kept, noise = np.exp(-calm.step_s / memory_s), rng.standard_normal((len(NOISES), count))
    redraw_chance, factors = 1 - math.exp(-calm.step_s / BURST_S), np.ones(count)
    least, most = SPIKE_FACTORS
    for step, row in enumerate(mbps):
        noise = kept * noise + np.sqrt(1 - kept**2) * rng.standard_normal(noise.shape)
        redrawn, bursting, tail = rng.random_sample((3, count))
        drawn = np.where(bursting < SPIKES, least * (1 - tail) ** (-1 / SPIKE_TAIL), 1.0)
        factors = np.where(redrawn < (redraw_chance if step else 1), drawn.clip(max=most), factors)
        row *= factors * np.exp((deviation * noise).sum(axis=0))
    return calm.scaled(total_mbps / mbps.sum(axis=1).mean())


def _cycle(topology: Topology, flows: tuple[Flow, ...], times_s: Floats) -> Floats:
    """Each flow's daily factor at each time, by its sites' solar time (UTC with no coordinates)."""
    ahead = np.array([(node.longitude or 0.0) / 360 for node in topology.nodes])
    sites = 1 + SWING * np.cos(2 * np.pi * ((times_s[:, None] - BUSIEST_S) / DAY_S + ahead))
    index = {site: number for number, site in enumerate(topology.sites)}
    cycle: Floats = sites.take([index[flow.src] for flow in flows], axis=1)
    cycle += sites.take([index[flow.dst] for flow in flows], axis=1)
    cycle /= 2
    return cycle


def _add_bursts(
    mbps: Floats, flows: tuple[Flow, ...], share: float, step_s: float, seed: int
) -> None:
    """Each flow goes in and out of bursts as a Markov process, seen once a step."""
    # Unlike Generator, RandomState gives the same numbers in every version of NumPy.
    rng = np.random.RandomState(seed % 2**32)
    may_burst = np.array([flow.cls != TrafficClass.INTERACTIVE for flow in flows])
    redraw_chance = 1 - math.exp(-step_s / BURST_S / (1 - share))
    factors = np.ones(len(flows))
    for step, row in enumerate(mbps):
        redrawn = may_burst & (rng.random_sample(len(flows)) < (redraw_chance if step else 1))
        count = int(redrawn.sum())
        bursting = rng.random_sample(count) < share
        factors[redrawn] = np.where(bursting, rng.uniform(*BURST_FACTORS, count), 1.0)
        row *= factors
