"""How much traffic a scheme admits (SWAN §6.2), which Figures 12 and 13 both start from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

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
from experiments.papers.harness.model import Finding
from experiments.papers.swan.study import NETWORKS, STAND_IN, Study, left_over, on_studies
from experiments.simulation.fluid import deliver
from topos.formats.series import STEP_S
from topos.model import Demands, Flow, TrafficClass
from topos.workloads import Floats

Reading = Literal["waits", "lost"]
READINGS: dict[Reading, str] = {"waits": "if unmet demand waits", "lost": "if unmet demand is lost"}
"""§6.1 carries over what "is not allocated". That may cover every scheme, or none but SWAN, which
would compare unlike with unlike. So all schemes are tried with it, and all without."""
REPEATS = 6  # one count, since Figures 12 and 13 share their work
_SMALL_NETWORK_EFFORT = 6
_TIME_LIMIT_S = 600


@dataclass(frozen=True)
class Arm:
    """One of the schemes being compared: its label in plots, and its settings."""

    label: str
    settings: Settings


class Admitted(NamedTuple):
    """A multiple of the traffic, and the mean wait at it of all but interactive traffic."""

    scale: float
    wait_min: float | None  # None for the optimal method, which is a bound and may wait for ever


OPTIMAL = Arm("optimal", Settings(scheme="optimal", fairness="none"))
SWAN = Arm("SWAN", Settings())
MPLS = Arm("MPLS TE", Settings(scheme="mpls-te"))


def intervals_of(quick: bool) -> int:
    """Return how many intervals stand for the stand-in's day, which is fewer in quick mode."""
    return 3 if quick else 8


def follow(study: Study, arm: Arm, matrices: Sequence[Demands]) -> Iterator[dict[Flow, float]]:
    """Allocate for each matrix after the history, and yield the Mbit/s that each flow delivers.

    Unmet demand that is not interactive is added to the next interval's.
    """
    history, unmet = list(matrices[:PERIODS]), dict[Flow, float]()
    allocation: Allocation = {}
    problem = Problem(study.topology, {}, _tunnels(study, arm.settings), arm.settings)
    for matrix in matrices[PERIODS:]:
        demands = {flow: mbps + unmet.get(flow, 0.0) for flow, mbps in matrix.items()}
        problem = replace(problem, demands=demands, previous=allocation, history=tuple(history))
        allocation = solve(problem)
        yield (arrived := deliver(study.topology, allocation))
        history.append(demands)
        unmet = left_over(demands, arrived)


@lru_cache(maxsize=8)
def _tunnels(study: Study, settings: Settings) -> Tunnels:
    if settings.paths is None:
        return study.tunnels
    return find_tunnels(study.topology, study.tunnels, settings)


def admissible(study: Study, arm: Arm, intervals: int, reading: Reading) -> Admitted:
    """Find the highest multiple of the study's traffic of which 99.9% arrives.

    If demand waits, the traffic is the first 2 × `intervals` matrices. They are played twice, and
    judged the second time, when the backlog has built up. If it is lost, `intervals` of the day's
    matrices stand for all.
    """
    if reading == "lost":
        return Admitted(_without_backlog(study, arm, intervals), 0)
    flows, mbps = study.traffic.flows, study.traffic.mbps[: 2 * intervals]
    mean = dict(zip(flows, mbps.mean(axis=0).tolist(), strict=True))
    most = upper_bound(study.topology, mean, 1)
    if scheme_of(arm.settings).ideal:
        return Admitted(most, None)
    can_wait = np.array([flow.cls is not TrafficClass.INTERACTIVE for flow in flows])
    waits_min: dict[float, float] = {}

    def lost(scale: float) -> float:
        twice = scale * np.concatenate([mbps[-PERIODS:], mbps, mbps])
        played = follow(study, arm, [dict(zip(flows, row, strict=True)) for row in twice.tolist()])
        arrived = np.array([[got.get(flow, 0.0) for flow in flows] for got in played])
        backlog = (twice[PERIODS:] - arrived)[:, can_wait].sum(axis=1).cumsum()[len(mbps) :]
        arriving = scale * mbps[:, can_wait].sum(axis=1).mean()
        waits_min[scale] = STEP_S / 60 * backlog.mean() / arriving  # by Little's law
        return float(1 - arrived[len(mbps) :].sum() / (scale * mbps.sum()))

    scale = highest_scale(lost, 0.95 * most, stride=0.05)
    scales = sorted(waits_min)
    return Admitted(scale, float(np.interp(scale, scales, [waits_min[each] for each in scales])))


def with_backlog(study: Study, settings: Settings, mbps: Floats) -> float:
    """As `admissible` where demand waits, for SWAN alone and any matrices, but sooner."""
    problem = Problem(study.topology, study.traffic[0], _tunnels(study, settings), settings)

    def lost(scale: float) -> float:
        played = Backlog(problem).play(scale * np.tile(mbps, (2, 1)))
        carried = [rates.sum() for _, rates in played][len(mbps) :]
        return float(1 - sum(carried) / (scale * mbps.sum()))

    return highest_scale(lost, 1, stride=0.03)


def _without_backlog(study: Study, arm: Arm, intervals: int) -> float:
    control = Control(**arm.settings.model_dump(), failover="none")
    method = Method("none", Forecast(), as_installed=True, time_limit_s=_TIME_LIMIT_S)
    evaluator = Evaluator(study.topology, study.traffic.flows, control, method)
    limited = scheme_of(control).rate_control
    held = np.array(
        [limited and f.cls is not TrafficClass.INTERACTIVE for f in study.traffic.flows]
    )
    day = study.traffic.mbps
    foreseen = day if limited else _recent_peaks(day)  # hosts that are held to a rate ask for it
    chosen = sample(_risk(study), intervals)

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

    return highest_scale(lost, 0.5, stride=0.2)


def _recent_peaks(day: Floats) -> Floats:
    looped, forecast = np.concatenate([day[-PERIODS:], day]), Forecast("peak", PERIODS)
    return np.array([forecast.demands(looped[: PERIODS + 1 + step]) for step in range(len(day))])


def _risk(study: Study) -> Floats:
    """A cheap guess at each interval's loss: demand that was not foreseen, and full sites.

    It is the same for all schemes. With a sample of its own, one could miss the burst that limits
    the optimum, and so seem to beat it.
    """
    flows, links, day = study.traffic.flows, study.topology.links, study.traffic.mbps
    risk = np.maximum(day - _recent_peaks(day), 0).sum(axis=1)
    for site, end in product(study.topology.sites, ("src", "dst")):
        capacity = sum(link.capacity_mbps for link in links if getattr(link, end) == site)
        load = day[:, [getattr(flow, end) == site for flow in flows]].sum(axis=1)
        risk += np.maximum(load - capacity / 2, 0)
    return np.asarray(risk)


def effort(name: str, intervals: int) -> int:
    """Return the intervals to spend on a network, given those for the far larger stand-in."""
    return intervals if name == STAND_IN else _SMALL_NETWORK_EFFORT * intervals


def admitted(lab: Lab, *arms: Arm) -> Listing[dict[tuple[str, Reading, Arm], Admitted]]:
    """Return `admissible` by network name, reading and arm."""
    grid = list(product(NETWORKS, READINGS, arms))
    least = intervals_of(lab.quick)
    intervals = {"waits": least, "lost": least if lab.quick else 2 * least}
    cells = [(name, arm, effort(name, intervals[how]), how) for name, how, arm in grid]
    found = yield from on_studies(lab, admissible, cells)
    return {key: Admitted(*each) for key, each in zip(grid, found, strict=True)}


def in_both_readings(*findings: Finding) -> Iterator[Finding]:
    """Copy each finding for each reading, with the reading in its key and claim."""
    for finding, (how, words) in product(findings, READINGS.items()):
        control = finding.control and (f"{how} {finding.control[0]}", finding.control[1])
        key, claim = f"{how} {finding.key}", f"{finding.claim}, {words}"
        yield replace(finding, key=key, claim=claim, control=control, topic=finding.key)
