"""The most traffic of which a scheme carries 99.9% (SWAN §6.2), found in few trials."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from controller.te.model import Problem, Settings, rates
from controller.te.schemes import solve
from topos.errors import SwanbedError
from topos.model import Demands, Topology
from topos.workloads import Floats

ADMISSIBLE = 0.999
PRECISION = 0.01
_FURTHEST = math.log(1e6)


def highest_scale(lost: Callable[[float], float], start: float, stride: float = PRECISION) -> float:
    """Return the factor on all demands at which `lost(factor)`, a share of them, passes 0.1%.

    The search leaves `start` in growing strides until it has passed that point, and then closes in
    to 1%. If the loss does not grow steadily, it finds one such factor, and not always the highest.
    """
    excess: dict[float, float] = {}

    def over(at: float) -> float:
        if at not in excess:  # loss grows faster than load, so its root is nearer to a line
            excess[at] = math.sqrt(max(0.0, lost(math.exp(at)))) - math.sqrt(1 - ADMISSIBLE)
        return excess[at]

    here = math.log(start)
    step = -stride if over(here) > 0 else stride
    while (over(here + step) > 0) == (over(here) > 0):
        here, step = here + step, 3 * step
        if abs(step) > _FURTHEST:
            raise SwanbedError("no load is found at which 99.9% of the traffic is carried")
    found = brentq(over, here, here + step, xtol=PRECISION)
    low, high = (
        min((at for at in excess if (excess[at] > 0) == failing), key=lambda at: abs(at - found))
        for failing in (False, True)
    )
    return math.exp(float(np.interp(0, [excess[low], excess[high]], [low, high])))


def upper_bound(topology: Topology, mean: Demands, start: float) -> float:
    """Return the highest factor at which any paths carry 99.9% of the `mean` matrix.

    No scheme admits more of a series with that mean, however long its demand may wait.
    """
    problem = Problem(topology, mean, {}, Settings(scheme="optimal", fairness="none"))

    def lost(scale: float) -> float:
        demands = {flow: scale * mbps for flow, mbps in mean.items()}
        carried = rates(solve(replace(problem, demands=demands)))
        return 1 - sum(carried.values()) / sum(demands.values())

    return highest_scale(lost, start)


def sample(risk: Floats, count: int) -> list[tuple[int, int]]:
    """Choose `count` intervals to stand for all, and return each with how many it stands for.

    Those of the highest `risk` stand for themselves, and the others for ever more of their like.
    """
    order, edges = np.argsort(-risk, kind="stable"), [0]
    for left in range(min(count, len(risk)), 0, -1):
        growth = ((len(risk) + 1) / (edges[-1] + 1)) ** (1 / left)
        edges.append(max(edges[-1] + 1, round((edges[-1] + 1) * growth) - 1))
    return [(int(order[(a + b) // 2]), b - a) for a, b in pairwise(edges)]
