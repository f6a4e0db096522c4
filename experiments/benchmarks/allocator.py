"""SWAN's allocation on 40 sites, beside the same programs solved afresh."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.te.allocators import swan
from controller.te.model import Allocation, Problem, rates
from controller.te.schemes import mend_tunnels, solve
from controller.te.solver.lp import Floats, start_clock
from controller.te.solver.routes import Routes, forget_tunnels
from experiments.benchmarks import networks
from experiments.benchmarks.baselines import FreshMcf, race
from experiments.benchmarks.model import Race, Row, summed_up, timed
from experiments.benchmarks.networks import cases, loaded, regular, routed, with_fairness
from topos.load import load_topology
from topos.model import Pair

SITES = 40
KINDS = ("approx", "binned", "prices")
NEGLIGIBLE_MBPS = 1e-4 * networks.LINK_MBPS


class Class(NamedTuple):
    """One traffic class's part of an allocation: its tunnels, and each link's spare Mbit/s."""

    routes: Routes
    room: Mapping[Pair, float]


def swan_rounds() -> Iterator[Row]:
    """Yield the time, throughput and fairness of SWAN's allocator, beside rounds solved afresh."""
    races: dict[str, list[Race]] = defaultdict(list)
    merits: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    for load, seed in cases():
        problem = routed(loaded(regular(SITES, seed), load, seed))
        classes: list[Class] = []
        baseline_s, allocation = _cold(problem, partial(_afresh, math.inf, classes))
        for kind in KINDS:
            races[kind].append(Race(_cold(with_fairness(problem, kind))[0], baseline_s))
        for given in classes:
            for key, pair in compare(problem, given, allocation).items():
                merits[key].append(pair)
    for kind in KINDS:
        yield summed_up(f"SWAN, {SITES} sites, {kind}", "each round afresh", races[kind])
        for turn, name in enumerate(networks.LOADS):
            at_load = races[kind][turn * networks.SEEDS : (turn + 1) * networks.SEEDS]
            yield summed_up(f"{kind}, {name}", "each round afresh", at_load)
    for (kind, merit), pairs in merits.items():
        ours, theirs = map(statistics.fmean, zip(*pairs, strict=True))
        ratios = [a / b for a, b in pairs]
        unit = "Mbit/s" if merit == "throughput" else "of 1"
        spread = statistics.median(ratios), min(ratios)
        yield Row(f"{kind}: {merit} of a class", ours, unit, "each round afresh", theirs, *spread)


def compare(
    problem: Problem, given: Class, baseline: Allocation
) -> dict[tuple[str, str], tuple[float, float]]:
    """Return one class's throughput and fairness as (ours, the baseline's), for each of `KINDS`.

    Both get the room that the baseline's higher classes left. The result is empty if all of them
    meet the class's whole demand.
    """

    def by_flow(fairness: str) -> Floats:
        found = swan.route_rates(with_fairness(problem, fairness), *given, start_clock())
        return np.asarray(np.bincount(given.routes.owners, found), float)

    theirs = np.array([*map(rates(baseline).get, given.routes.flows)])
    ours = {kind: by_flow(kind) for kind in KINDS}
    demands = [problem.demands[flow] for flow in given.routes.flows]
    if all(np.allclose(found, demands) for found in (theirs, *ours.values())):
        return {}
    fair, merits = by_flow("exact"), {}
    for kind, found in ours.items():
        merits[kind, "throughput"] = float(found.sum()), float(theirs.sum())
        merits[kind, "fairness"] = nearness(found, fair), nearness(theirs, fair)
    return merits


def nearness(found: Floats, fair: Floats, negligible_mbps: float = NEGLIGIBLE_MBPS) -> float:
    """Score rates against the max-min `fair` ones, from 0 to 1, where 1 means equal.

    The score is the geometric mean, over flows, of the lesser rate over the greater.
    """
    ratios = np.maximum(found, negligible_mbps) / np.maximum(fair, negligible_mbps)
    return float(np.exp(-np.abs(np.log(ratios)).mean()))


def reallocation() -> Iterator[Row]:
    """Yield the time to mend tunnels and solve after a link fails, beside finding all anew."""

    def mended(problem: Problem, cut: Problem) -> Allocation:
        tunnels = mend_tunnels(problem.topology, problem.tunnels, cut.topology, cut.settings)
        return solve(replace(cut, tunnels=tunnels))

    for kind in KINDS:
        races = []
        for load, seed in cases():
            problem = with_fairness(routed(loaded(regular(SITES, seed), load, seed)), kind)
            cut = replace(problem, topology=networks.less_links(problem.topology, 1, seed))
            forget_tunnels()
            ours_s, _ = timed(mended, problem, cut)
            forget_tunnels()
            races.append(Race(ours_s, timed(lambda cut: solve(routed(cut)), cut)[0]))
        yield summed_up(f"one link fails, {SITES} sites, {kind}", "paths and solve anew", races)


def exact() -> Iterator[Row]:
    """Yield the time for exact max-min fairness, beside solving each level afresh."""
    for name, seeds in (("G-Scale", networks.SEEDS), (f"{SITES} sites", 2)):
        races = []
        for load, seed in cases(seeds):
            topology = load_topology("gscale") if name == "G-Scale" else regular(SITES, seed)
            problem = with_fairness(routed(loaded(topology, load, seed)), "exact")
            races.append(race(_cold(problem)[0], 10, partial(_exactly_afresh, problem))[0])
        yield summed_up(f"exact max-min, {name}", "each level afresh", races)


def _exactly_afresh(problem: Problem, deadline: float) -> Allocation:
    return swan.allocate(problem, partial(_afresh, deadline, []))


def _afresh(
    deadline: float, seen: list[Class], routes: Routes, room: Mapping[Pair, float], _: float
) -> FreshMcf:
    """Build the baseline's program for one class, and record what the class was given in `seen`."""
    seen.append(Class(routes, room))
    return FreshMcf(routes, room, deadline)


def _cold(problem: Problem, *formulation: swan.Formulation) -> tuple[float, Allocation]:
    forget_tunnels()
    return timed(swan.allocate, problem, *formulation)
