"""The time to plan an update on 40 sites, beside SWAN's Figure 7 solved for each count of steps."""

import random
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from controller.te.model import Problem
from controller.te.schemes import solve
from controller.te.staging.exact import plan_update
from experiments.benchmarks import baselines, networks
from experiments.benchmarks.model import Race, Row, summed_up, timed
from topos.errors import SwanbedError

SITES = 40
PATIENCE = 40


def changes(problem: Problem, load: float, seed: int) -> Iterator[Problem]:
    """Yield three changed problems: new demands, three links drained, and delays off by ±50%."""
    topology, draw = problem.topology, random.Random(seed).uniform
    yield replace(problem, demands=networks.loaded(topology, load, seed + 100).demands)
    yield replace(problem, topology=networks.less_links(topology, 3, seed))
    links = (replace(link, delay_ms=link.delay_ms * draw(0.5, 1.5)) for link in topology.links)
    yield replace(problem, topology=replace(topology, links=tuple(links)))


def fewest_steps() -> Iterator[Row]:
    """Yield the time to plan updates, beside the baseline's, which must find as many steps."""
    races: dict[str, list[Race]] = defaultdict(list)
    for load, seed in networks.cases(seeds=2):
        problem = networks.routed(networks.loaded(networks.regular(SITES, seed), load, seed))
        topology, settings, before = problem.topology, problem.settings, solve(problem)
        for changed in changes(problem, load, seed):
            ours_s, plan = timed(plan_update, topology, before, solve(changed), settings)
            first, *between, last = plan.steps
            baseline = partial(baselines.fewest_steps, topology, first, last, settings)
            race, steps = baselines.race(ours_s, PATIENCE, baseline)
            if plan.lowered or steps not in (None, len(between) + 1):
                raise SwanbedError(f"at load {load} and seed {seed} the plans differ in length")
            races["several steps" if between else "one step"].append(race)
    for kind, found in races.items():
        work = f"update plan, {SITES} sites, {len(found)} cases of {kind}"
        yield summed_up(work, "each q afresh", found)
