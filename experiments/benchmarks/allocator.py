"""SWAN's allocation and update plans, beside the paper's programs solved afresh."""

import random
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from controller.te.allocators import swan
from controller.te.model import Allocation, Problem, rates
from controller.te.schemes import mend_tunnels, solve
from controller.te.solver.lp import Floats, start_clock
from controller.te.solver.routes import Routes, forget_tunnels
from controller.te.staging.exact import plan_update
from controller.te.watch import NO_LIMIT, Deadline
from experiments import extras
from experiments.benchmarks import baselines, networks
from experiments.benchmarks.baselines import FreshMcf
from experiments.benchmarks.model import Metric, Race, median_s, summed_up, timed
from experiments.benchmarks.networks import cases, loaded, regular, routed, with_fairness
from experiments.output import warn
from topos.errors import SwanbedError
from topos.load import load_topology
from topos.model import Pair
from topos.traffic import gravity

SITES = 40
KINDS = ("approx", "binned", "prices")
AFRESH = "each round afresh"
NEGLIGIBLE_MBPS = 1e-4 * networks.LINK_MBPS
GSCALE_MBPS = 20_000  # more than G-Scale can carry, so that every round of fairness has work
EXACT_PATIENCE, PLAN_PATIENCE = 10, 40  # a baseline is stopped after so many times our time


ClassProblem = tuple[Routes, Mapping[Pair, float]]
"""One traffic class's part of an allocation: its tunnels, and each link's spare Mbit/s."""


def allocation() -> Iterator[Metric]:
    """Yield the median time of one allocation on G-Scale, beside the cvxpy reference's."""
    topology = load_topology("gscale")
    matrices = (gravity(topology, GSCALE_MBPS, seed, networks.CLASSES) for seed in range(5))
    problems = [routed(Problem(topology, demands, {})) for demands in matrices]
    reference_s = None
    if extras.obtain("reference"):
        from controller.te.allocators import swan_reference

        reference_s = median_s(swan_reference.allocate, problems)
    else:
        warn(extras.how_to_install("reference", "the allocation's baseline needs cvxpy"))
    ours_s = median_s(solve, problems * 3)
    yield Metric("G-Scale, 396 flows", ours_s, "s", "cvxpy reference", reference_s)


def swan_rounds() -> Iterator[Metric]:
    """Yield the time, throughput and fairness of SWAN's allocator, beside rounds solved afresh."""
    races: dict[str, list[Race]] = defaultdict(list)
    scores: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    for load, seed in cases():
        problem = routed(loaded(regular(SITES, seed), load, seed))
        classes: list[ClassProblem] = []
        baseline_s, allocation = _cold(problem, partial(_afresh, NO_LIMIT, classes))
        for kind in KINDS:
            races[kind].append(Race(_cold(with_fairness(problem, kind))[0], baseline_s))
        for routes, room in classes:
            for key, pair in compare(problem, routes, room, allocation).items():
                scores[key].append(pair)
    for kind in KINDS:
        yield summed_up(f"SWAN, {SITES} sites, {kind}", AFRESH, races[kind])
        for turn, name in enumerate(networks.LOADS):
            at_load = races[kind][turn * networks.SEEDS : (turn + 1) * networks.SEEDS]
            yield summed_up(f"{kind}, {name}", AFRESH, at_load)
    for (kind, score), pairs in scores.items():
        ours, theirs = map(statistics.fmean, zip(*pairs, strict=True))
        ratios = [a / b for a, b in pairs]
        unit = "Mbit/s" if score == "throughput" else "of 1"
        spread = statistics.median(ratios), min(ratios)
        yield Metric(f"{kind}: {score} of a class", ours, unit, AFRESH, theirs, *spread)


def compare(
    problem: Problem, routes: Routes, room: Mapping[Pair, float], baseline: Allocation
) -> dict[tuple[str, str], tuple[float, float]]:
    """Return one class's throughput and fairness as (ours, the baseline's), for each of `KINDS`.

    Both get the room that the baseline's higher classes left. The result is empty if all of them
    meet the class's whole demand.
    """

    def by_flow(fairness: str) -> Floats:
        found = swan.route_rates(with_fairness(problem, fairness), routes, room, start_clock())
        return np.asarray(np.bincount(routes.owners, found), float)

    theirs = np.array([*map(rates(baseline).get, routes.flows)])
    ours = {kind: by_flow(kind) for kind in KINDS}
    demands = [problem.demands[flow] for flow in routes.flows]
    if all(np.allclose(found, demands) for found in (theirs, *ours.values())):
        return {}
    fair, scores = by_flow("exact"), {}
    for kind, found in ours.items():
        scores[kind, "throughput"] = float(found.sum()), float(theirs.sum())
        scores[kind, "fairness"] = fairness_score(found, fair), fairness_score(theirs, fair)
    return scores


def fairness_score(found: Floats, fair: Floats, negligible_mbps: float = NEGLIGIBLE_MBPS) -> float:
    """Score rates against the max-min `fair` ones, from 0 to 1, where 1 means equal.

    The score is the geometric mean, over flows, of the lesser rate over the greater.
    """
    ratios = np.maximum(found, negligible_mbps) / np.maximum(fair, negligible_mbps)
    return float(np.exp(-np.abs(np.log(ratios)).mean()))


def reallocation() -> Iterator[Metric]:
    """Yield the time to mend tunnels and solve after a link fails, beside finding all anew."""

    def mended(problem: Problem, cut: Problem) -> Allocation:
        tunnels = mend_tunnels(problem.topology, problem.tunnels, cut.topology, cut.settings)
        return solve(replace(cut, tunnels=tunnels))

    for kind in KINDS:
        races = []
        for load, seed in cases():
            problem = with_fairness(routed(loaded(regular(SITES, seed), load, seed)), kind)
            cut = replace(problem, topology=networks.without_links(problem.topology, 1, seed))
            forget_tunnels()
            ours_s, _ = timed(mended, problem, cut)
            forget_tunnels()
            races.append(Race(ours_s, timed(lambda cut: solve(routed(cut)), cut)[0]))
        yield summed_up(f"one link fails, {SITES} sites, {kind}", "paths and solve anew", races)


def exact() -> Iterator[Metric]:
    """Yield the time for exact max-min fairness, beside solving each level afresh."""
    for name, seeds in (("G-Scale", networks.SEEDS), (f"{SITES} sites", 2)):
        races = []
        for load, seed in cases(seeds):
            topology = load_topology("gscale") if name == "G-Scale" else regular(SITES, seed)
            problem = with_fairness(routed(loaded(topology, load, seed)), "exact")
            baseline = partial(_exactly_afresh, problem)
            races.append(baselines.race(_cold(problem)[0], EXACT_PATIENCE, baseline)[0])
        yield summed_up(f"exact max-min, {name}", "each level afresh", races)


def update_plans() -> Iterator[Metric]:
    """Yield the time to plan updates, beside the baseline's, which must find as many steps."""
    races: dict[str, list[Race]] = defaultdict(list)
    for load, seed in cases(seeds=2):
        problem = routed(loaded(regular(SITES, seed), load, seed))
        topology, settings, before = problem.topology, problem.settings, solve(problem)
        for changed in _changes(problem, load, seed):
            ours_s, plan = timed(plan_update, topology, before, solve(changed), settings)
            first, *between, last = plan.steps
            baseline = partial(baselines.fewest_steps, topology, first, last, settings)
            race, steps = baselines.race(ours_s, PLAN_PATIENCE, baseline)
            if plan.lowered or steps not in (None, len(between) + 1):
                raise SwanbedError(f"at load {load} and seed {seed} the plans differ in length")
            races["several steps" if between else "one step"].append(race)
    for kind, found in races.items():
        work = f"update plan, {SITES} sites, {len(found)} cases of {kind}"
        yield summed_up(work, "each q afresh", found)


def _changes(problem: Problem, load: float, seed: int) -> Iterator[Problem]:
    """Yield three changed problems: new demands, three links drained, and delays off by ±50%."""
    topology, draw = problem.topology, random.Random(seed).uniform
    yield replace(problem, demands=loaded(topology, load, seed + 100).demands)
    yield replace(problem, topology=networks.without_links(topology, 3, seed))
    links = (replace(link, delay_ms=link.delay_ms * draw(0.5, 1.5)) for link in topology.links)
    yield replace(problem, topology=replace(topology, links=tuple(links)))


def _exactly_afresh(problem: Problem, deadline: Deadline) -> Allocation:
    return swan.allocate(problem, partial(_afresh, deadline, []))


def _afresh(
    deadline: Deadline,
    seen: list[ClassProblem],
    routes: Routes,
    room: Mapping[Pair, float],
    _: float,
) -> FreshMcf:
    """Build the baseline's program for one class, and record what the class was given in `seen`."""
    seen.append((routes, room))
    return FreshMcf(routes, room, deadline)


def _cold(problem: Problem, *formulation: swan.Formulation) -> tuple[float, Allocation]:
    forget_tunnels()
    return timed(swan.allocate, problem, *formulation)
