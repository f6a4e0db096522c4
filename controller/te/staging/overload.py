"""How far an update takes links over capacity, which SWAN's bound of 1 + η leaves open."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.te.model import Allocation
from controller.te.solver.lp import Floats, Indices, Program
from controller.te.splits.loads import Limits
from topos.model import Flow, Path, Topology

RESTING_WEIGHT = 1000.0
"""How much worse it is to rest over capacity than to pass over it.

A configuration stays until the farthest switch has confirmed it. A step's worst case needs the
switches in one order, and is soon gone.
"""


class Overload(NamedTuple):
    """An update's Mbit/s above capacity, summed over links."""

    resting_mbps: float
    """Summed over the configurations between the ends."""
    passing_mbps: float
    """Summed over the steps, each at its worst order of switches."""

    @property
    def cost(self) -> float:
        """Both as one number, which plans minimise."""
        return RESTING_WEIGHT * self.resting_mbps + self.passing_mbps

    @classmethod
    def of_loads(
        cls, capacity: Floats, resting: Iterable[Floats], passing: Iterable[Floats]
    ) -> "Overload":
        """The overload of these loads in Mbit/s. Round-off does not count."""

        def excess(loads: Iterable[Floats]) -> float:
            overs = (load - capacity for load in loads)
            return float(sum(over[over > 1e-9 * capacity].sum() for over in overs))

        return cls(excess(resting), excess(passing))

    @classmethod
    def of(cls, topology: Topology, configurations: Sequence[Allocation]) -> "Overload":
        """The overload of going through `configurations`, which include both ends."""
        limits, links = Limits(topology, 1.0, 1.0), len(topology.links)
        used = [
            Counter({(f, path): mbps for f in each for path, mbps in each[f].items() if mbps})
            for each in configurations
        ]

        def load(tunnels: Mapping[tuple[Flow, Path], float]) -> Floats:
            terms, _ = limits.terms(list(tunnels))
            return terms.loads(np.array(list(tunnels.values())), 2 * links)[links:]

        worst = (old | new for old, new in pairwise(used))
        return cls.of_loads(limits.mbps[links:], map(load, used[1:-1]), map(load, worst))


def charge_overload(program: Program, rows: Indices, room: Floats, cost: float) -> None:
    """Let each of `rows` exceed its bound by its `room`, at `cost` a Mbit/s.

    `room` goes with the last axis of `rows`.
    """
    rows = rows[..., room > 0]
    program.add(rows, program.columns(np.full(rows.shape, cost), room[room > 0]), -1.0)
