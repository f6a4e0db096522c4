"""How much traffic a scheme admits (SWAN §6.2), which Figures 2, 12 and 13 all start from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from controller.settings import Control
from controller.te.allocators.no_rate_control import PERIODS
from controller.te.model import Allocation, Problem, Settings, Tunnels
from controller.te.plugins import Memory
from controller.te.schemes import find_tunnels, scheme_of, solve
from experiments.evaluation.admissible import highest_scale, sample, upper_bound
from experiments.evaluation.backlog import Backlog
from experiments.evaluation.cases import Evaluator
from experiments.evaluation.study import Forecast, Method
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.swan.study import NETWORKS, STAND_IN, Study, left_over, on_studies
from experiments.papers.swan.traffic import averaged
from experiments.simulation.fluid import deliver
from topos.model import Demands, Flow, TrafficClass
from topos.workloads import Floats

MEANS_A_SAMPLE = 8
"""An interval with a backlog costs about an eighth of the time of one that is simulated."""
_SMALL_NETWORK_EFFORT = 6
_TIME_LIMIT_S = 600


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


def intervals_of(quick: bool) -> int:
    """Return how many intervals stand for the stand-in's day, which is fewer in quick mode."""
    return 3 if quick else 12


def follow(study: Study, arm: Arm, matrices: Sequence[Demands]) -> Iterator[dict[Flow, float]]:
    """Allocate for each matrix after the history, and yield the Mbit/s that each flow delivers.

    Unmet demand that is not interactive is added to the next interval's.
    """
    history, unmet = list(matrices[:PERIODS]), dict[Flow, float]()
    allocation: Allocation = {}
    problem = Problem(study.topology, {}, _tunnels(study, arm.settings), arm.settings)
    for matrix in matrices[PERIODS:]:
        demands = {flow: mbps + unmet.get(flow, 0.0) for flow, mbps in matrix.items()}
        known = () if arm.foresight else tuple(history)
        allocation = solve(replace(problem, demands=demands, previous=allocation, history=known))
        yield (arrived := deliver(study.topology, allocation))
        history.append(demands)
        unmet = left_over(demands, arrived)


@lru_cache(maxsize=8)
def _tunnels(study: Study, settings: Settings) -> Tunnels:
    if settings.paths is None:
        return study.tunnels
    return find_tunnels(study.topology, study.tunnels, settings)


def admissible(study: Study, arm: Arm, intervals: int, optimal: float | None = None) -> float:
    """Return the highest multiple of the study's day of traffic of which 99.9% arrives.

    With rate control, demand can wait, and the day is cut into 8 × `intervals` equal parts. Without
    it, what does not fit is lost, and `intervals` of the matrices stand for all of them.
    `optimal` is this figure for the arm `OPTIMAL`, if it is known. The search starts from it.
    """
    scheme, day, start = scheme_of(arm.settings), study.traffic, optimal or 1.0
    if scheme.ideal:
        mean = dict(zip(day.flows, day.mbps.mean(axis=0).tolist(), strict=True))
        return upper_bound(study.topology, mean, start)
    if scheme.rate_control:
        means = averaged(day.mbps, MEANS_A_SAMPLE * intervals)
        return with_backlog(study, arm.settings, means, start=start)
    return _without_backlog(study, arm, intervals, start)


def with_backlog(
    study: Study, settings: Settings, mbps: Floats, hold: int = 1, start: float = 1.0
) -> float:
    """Return the multiple of the matrices `mbps` that SWAN admits, with new splits every `hold`th.

    They are played twice and judged the second time, when the backlog has had time to build up.
    """
    problem = Problem(study.topology, study.traffic[0], _tunnels(study, settings), settings)

    def lost(scale: float) -> float:
        played = Backlog(problem).play(scale * np.tile(mbps, (2, 1)), hold)
        carried = [rates.sum() for _, rates in played][len(mbps) :]
        return float(1 - sum(carried) / (scale * mbps.sum()))

    return highest_scale(lost, start, stride=0.03)


def _without_backlog(study: Study, arm: Arm, intervals: int, optimal: float) -> float:
    control = Control(**arm.settings.model_dump(), failover="none")
    method = Method("none", Forecast(), as_installed=True, time_limit_s=_TIME_LIMIT_S)
    evaluator = Evaluator(study.topology, study.traffic.flows, control, method)
    limited = scheme_of(control).rate_control
    held = np.array(
        [limited and f.cls is not TrafficClass.INTERACTIVE for f in study.traffic.flows]
    )
    forecast, day = Forecast("peak", 0 if arm.foresight else PERIODS), study.traffic.mbps
    looped = np.concatenate([day[-PERIODS:], day])
    foreseen = np.array(
        [forecast.demands(looped[: PERIODS + 1 + step]) for step in range(len(day))]
    )
    chosen = sample(_risk(study, day, foreseen), intervals)

    def lost(scale: float) -> float:
        mbps = 0.0
        for step, weight in chosen:
            wanted = scale * day[step]
            decision = evaluator.decide(evaluator.question(scale * foreseen[[step]], Memory()))
            # No rate is raised between allocations.
            sent = replace(decision, sent=np.where(held, np.minimum(wanted, decision.sent), wanted))
            measures, _ = evaluator.measure(sent, evaluator.intact)
            mbps += weight * (wanted.sum() - measures.delivered_mbps)
        return float(mbps / (scale * day.sum()))

    return highest_scale(lost, optimal / 2, stride=0.2)


def _risk(study: Study, day: Floats, foreseen: Floats) -> Floats:
    """A cheap guess at each interval's loss: demand that was not foreseen, and full sites."""
    flows, links = study.traffic.flows, study.topology.links
    risk = np.maximum(day - foreseen, 0).sum(axis=1)
    for site, end in product(study.topology.sites, ("src", "dst")):
        capacity = sum(link.capacity_mbps for link in links if getattr(link, end) == site)
        load = day[:, [getattr(flow, end) == site for flow in flows]].sum(axis=1)
        risk += np.maximum(load - capacity / 2, 0)
    return np.asarray(risk)


def effort(name: str, intervals: int) -> int:
    """Return the intervals to spend on a network, given those for the far larger stand-in."""
    return intervals if name == STAND_IN else _SMALL_NETWORK_EFFORT * intervals


def admitted(lab: Lab, *arms: Arm) -> Listing[dict[tuple[str, Arm], float]]:
    """Return `admissible` by network name and arm. `OPTIMAL` admits 1, by the traffic's scale."""
    grid = list(product(NETWORKS, arms))
    cells = [(name, arm, effort(name, intervals_of(lab.quick))) for name, arm in grid]
    return dict(zip(grid, (yield from on_studies(lab, admissible, cells)), strict=True))
