"""Traffic over time: gravity matrices with a daily cycle and bursts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from topos.errors import InputError
from topos.model import Flow, Topology, TrafficClass
from topos.traffic import gravity

DAY_S = 86_400.0
BUSIEST_S = 14 * 3600.0
"""The local time of a site's peak."""
SWING = 0.4
"""How far a site's traffic goes above and below its mean."""
BURSTS = 0.05
BURST_S = 900.0
"""The mean length of a burst."""
BURST_FACTORS = (2.0, 4.0)
MOST_VALUES = 10**8

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Matrices:
    """A demand matrix every `step_s`. Indexing gives one, with every flow in it."""

    flows: tuple[Flow, ...]
    mbps: Floats
    """Steps × flows."""
    step_s: float
    lasts_s: Floats | None = None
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
    base = gravity(topology, total_mbps, seed, classes, pairs, sizes)
    if not base:
        raise InputError(f"a workload needs at least 2 sites, and {topology.name} has fewer")
    if steps * len(base) > MOST_VALUES:
        raise InputError(
            f"{steps:,} steps of {len(base):,} flows are more than {MOST_VALUES:,} demands; "
            "use fewer steps or fewer pairs"
        )
    flows = tuple(base)
    mbps = _cycle(topology, flows, np.arange(steps, dtype=np.float64) * step_s)
    mbps *= list(base.values())
    _add_bursts(mbps, flows, bursts, step_s, seed)
    mbps *= total_mbps / mbps.sum(axis=1).mean()
    return Matrices(flows, mbps, step_s)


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
