"""How much traffic a scheme admits (SWAN §6.2), which Figures 2, 12 and 13 all start from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from controller.te.allocators.no_rate_control import PERIODS
from controller.te.model import Allocation, Problem, Settings, Tunnels
from controller.te.schemes import find_tunnels, solve
from experiments.papers.harness.lab import Lab
from experiments.papers.swan.study import NETWORKS, PAIRS, Study, study_of
from experiments.simulation.fluid import deliver
from topos.model import Demands, Flow, TrafficClass

ADMISSIBLE = 0.999
PRECISION = 0.01
INPUTS = (
    "G-Scale with gravity capacities and all 132 pairs, and a stand-in for IDN with its "
    f"{PAIRS} largest pairs. Synthetic five-minute matrices with bursts, 10% interactive, 60% "
    "elastic and 30% background: 6 in a row (3 in quick mode), after 3 of history."
)


@dataclass(frozen=True)
class Arm:
    """One of the schemes being compared: its label in plots, and its settings."""

    label: str
    settings: Settings
    foresight: bool = False
    """Whether a scheme that estimates demand is told it instead."""


OPTIMAL = Arm("optimal", Settings(scheme="optimal", fairness="none"))
SWAN = Arm("SWAN", Settings())
MPLS = Arm("MPLS TE", Settings(scheme="mpls-te"))


def window(study: Study, intervals: int, scale: float) -> list[dict[Flow, float]]:
    """Return the study's first matrices times `scale`: `PERIODS` of history, then `intervals`."""
    traffic = study.traffic.scaled(scale)
    return [traffic[interval] for interval in range(PERIODS + intervals)]


def intervals_of(lab: Lab) -> int:
    """Return how many five-minute intervals are measured, which is fewer in quick mode."""
    return 3 if lab.quick else 6


def follow(
    study: Study, arm: Arm, matrices: Sequence[Demands], carry_over: bool = True
) -> Iterator[dict[Flow, float]]:
    """Allocate for each matrix after the history, and yield the Mbit/s that each flow delivers.

    With `carry_over`, unmet demand that is not interactive is added to the next interval's.
    """
    history, unmet = list(matrices[:PERIODS]), dict[Flow, float]()
    allocation: Allocation = {}
    for matrix in matrices[PERIODS:]:
        demands = {flow: mbps + unmet.get(flow, 0.0) for flow, mbps in matrix.items()}
        known = () if arm.foresight else tuple(history)
        allocation = solve(
            Problem(
                study.topology,
                demands,
                _tunnels(study, arm.settings) if arm.settings.paths else study.tunnels,
                arm.settings,
                previous=allocation,
                history=known,
            )
        )
        yield (arrived := deliver(study.topology, allocation))
        history.append(demands)
        unmet = {
            flow: max(0.0, mbps - arrived[flow])
            for flow, mbps in demands.items()
            if carry_over and flow.cls != TrafficClass.INTERACTIVE
        }


@lru_cache(maxsize=8)
def _tunnels(study: Study, settings: Settings) -> Tunnels:
    return find_tunnels(study.topology, study.tunnels, settings)


@lru_cache(maxsize=64)
def admissible(study: Study, arm: Arm, intervals: int, optimal: float | None = None) -> float:
    """Return the highest multiple of the study's traffic of which 99.9% arrives, by bisection.

    `optimal` is the same figure for the arm `OPTIMAL`. Passing it saves computing it again.
    """

    def admits(scale: float) -> bool:
        matrices = window(study, intervals, scale)
        arrived = sum(sum(each.values()) for each in follow(study, arm, matrices))
        return arrived >= ADMISSIBLE * sum(sum(each.values()) for each in matrices[PERIODS:])

    low, high = (
        0.0,
        1.0 if arm == OPTIMAL else 1.005 * (optimal or admissible(study, OPTIMAL, intervals)),
    )
    while admits(high):
        low, high = high, high * (2 if arm == OPTIMAL else 1 + PRECISION)
    while high - low > PRECISION * high:
        middle = (low + high) / 2
        low, high = (middle, high) if admits(middle) else (low, middle)
    return low


def admitted(lab: Lab, *arms: Arm) -> dict[tuple[str, Arm], float]:
    """Return `admissible` by network name and arm, for `OPTIMAL` and each of `arms`."""
    seed, intervals = lab.repeat, intervals_of(lab)
    best = lab.map(_admissible, [(name, seed, OPTIMAL, intervals) for name in NETWORKS])
    found = dict(zip(product(NETWORKS, [OPTIMAL]), best, strict=True))
    grid = list(product(NETWORKS, arms))
    cells = [(name, seed, arm, intervals, found[name, OPTIMAL]) for name, arm in grid]
    return found | dict(zip(grid, lab.map(_admissible, cells), strict=True))


def _admissible(name: str, seed: int, arm: Arm, intervals: int, best: float | None = None) -> float:
    return admissible(study_of(name, seed), arm, intervals, best)
