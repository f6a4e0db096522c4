from collections import Counter
from dataclasses import replace
from itertools import pairwise, product
from random import Random

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.te.model import Settings, SolverError
from controller.te.schemes import solve
from controller.te.splits.slots import fit_slots
from controller.te.staging import exact, slotted
from controller.te.staging.exact import plan_update
from controller.te.staging.overload import Overload
from tests.controller.te.networks import (
    BACKGROUND,
    INTERACTIVE,
    assert_bound,
    in_mbps,
    network,
    problem,
    random_demands,
    random_network,
    seeds,
    swap,
    tunnels,
    utilisation,
)
from tests.controller.te.staging.test_slotted import check
from topos.model import Flow, both_ways

SWAN = Settings()
NAMED = {"paths": "k-shortest", "tunnels": 4, "unit_mbps": 10}


def excess(topology, allocation):
    load = Counter()
    for rates in allocation.values():
        for path, mbps in rates.items():
            for hop in pairwise(path):
                if hop not in topology.link:
                    break
                load[hop] += mbps
    return sum(max(0, mbps - topology.link[hop].capacity_mbps) for hop, mbps in load.items())


def worst(old, new):
    return {flow: Counter(old.get(flow)) | Counter(new.get(flow)) for flow in {**old, **new}}


def overload(topology, steps):
    """Mbit/s over capacity at rest and in passing, counted without the code under test."""
    resting = sum(excess(topology, step) for step in steps[1:-1])
    return resting, sum(excess(topology, worst(*step)) for step in pairwise(steps))


def least_overload(topology, first, last, steps):
    """Figure 7 over all tunnels: the least overload at rest, and given that, in passing."""
    keys = [(flow, path) for flow in first for path in first[flow]]
    reached = [
        list(pairwise(path))[: [*(h in topology.link for h in pairwise(path)), False].index(False)]
        for _, path in keys
    ]
    uses = np.array([[link in hops for hops in reached] for link in topology.link], float)
    owns = np.array([[flow == owner for owner, _ in keys] for flow in first], float)
    higher = np.array([flow.cls != BACKGROUND for flow, _ in keys])
    dead = np.array([not topology.carries(path) for _, path in keys], float)
    capacity = np.array([link.capacity_mbps for link in topology.link.values()])
    start, end = (np.array([each[flow][path] for flow, path in keys]) for each in (first, last))
    inner = [cp.Variable(len(keys), nonneg=True) for _ in range(steps - 1)]
    peaks = [cp.maximum(*step) for step in pairwise([start, *inner, end])]
    rules = [rule for b in inner for rule in (owns @ b == owns @ start, dead @ b == 0)]
    rules += [(uses * higher) @ peak <= capacity + 1e-7 for peak in peaks]
    rules += [uses @ peak <= capacity / 0.9 + 1e-7 for peak in peaks]
    resting, passing = (
        sum(cp.sum(cp.pos(uses @ b - capacity)) for b in each) for each in (inner, peaks)
    )
    at_rest = cp.Problem(cp.Minimize(resting), rules).solve(cp.HIGHS)
    rules.append(resting <= at_rest + 1e-7)
    return at_rest, cp.Problem(cp.Minimize(passing), rules).solve(cp.HIGHS)


def crowded(seed, failure=False):
    """An update of several steps between allocations in which background fills links."""
    rng = Random(seed)
    while True:
        whole = random_network(rng, capacities=(40, 100, 250))
        demands = random_demands(rng, whole, 3) | random_demands(rng, whole, 6, [BACKGROUND])
        now = whole.without(both_ways(rng.sample(sorted(whole.link), int(failure))))
        links = tuple(replace(link, delay_ms=rng.randrange(10)) for link in now.links)
        before, after = (
            solve(problem(net, demands, **NAMED)) for net in (whole, replace(now, links=links))
        )
        if len(plan_update(now, before, after, SWAN).steps) > 2:
            return now, before, after


def unimproved(patch):
    """The control: plans as they are before their overload is looked at."""
    patch.setattr(exact, "plan_least_overload", lambda _, plan: plan)
    patch.setattr(slotted, "_towards_least", lambda _, plan, *__: plan)


def in_slots(topology, before, after, count, spare=None, rate_control=False):
    """The slotted plan, and its configurations in Mbit/s."""
    old = fit_slots(topology, before, SWAN, count, {}, rate_control=False)
    new = fit_slots(topology, after, SWAN, count, old.slots, rate_control)
    plan = slotted.plan_slotted_update(topology, old, new, SWAN, count, spare or {})
    check(topology, old, new, plan)
    return plan, [in_mbps(slots, plan.rates) for slots in (old.slots, *plan.steps)]


def test_overload_counts_each_link_once_and_not_the_ends():
    topology, before, after = swap(0.75)
    both = {**before, Flow("A", "Z"): after[Flow("A", "Z")]}
    assert Overload.of(topology, [before, after]) == (0, 2.5)
    assert Overload.of(topology, [before, both, after]) == (1.25, 3)


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:cvxpy")  # 0 × ∞, in its bounds
@settings(max_examples=40)
@given(seeds, st.booleans())
def test_exact_plans_overload_as_little_as_a_plain_program(seed, failure):
    topology, before, after = crowded(seed, failure)
    plan = plan_update(topology, before, after, SWAN)
    found = overload(topology, plan.steps)
    least = least_overload(topology, plan.steps[0], plan.steps[-1], len(plan.steps) - 1)
    assert found == pytest.approx(least, abs=1e-2)
    assert Overload.of(topology, plan.steps) == pytest.approx(found, abs=1e-4)
    assert_bound(topology, plan.steps, SWAN)
    with pytest.MonkeyPatch.context() as patch:
        unimproved(patch)
        plain = plan_update(topology, before, after, SWAN)
    assert (len(plan.steps), plan.lowered) == (len(plain.steps), plain.lowered)


@settings(max_examples=60)
@given(seeds, st.booleans(), st.sampled_from([3, 8, 40]))
def test_slotted_plans_pay_neither_steps_nor_rates_for_less_overload(seed, failure, count):
    topology, before, after = crowded(seed, failure)
    spare = {flow.pair: list(paths) for flow, paths in after.items()}
    plan, steps = in_slots(topology, before, after, count, spare, rate_control=True)
    with pytest.MonkeyPatch.context() as patch:
        unimproved(patch)
        plain, plain_steps = in_slots(topology, before, after, count, spare, rate_control=True)
    assert len(plan.steps) <= len(plain.steps)
    assert (plan.rates, plan.safe) == (plain.rates, plain.safe)
    costs = [Overload(*overload(topology, each)).cost for each in (steps, plain_steps)]
    assert costs[0] <= costs[1] + 1e-3


def exact_steps(topology, before, after):
    return plan_update(topology, before, after, SWAN).steps


def slotted_steps(topology, before, after):
    spare = {flow.pair: list(paths) for flow, paths in after.items()}
    return in_slots(topology, before, after, 40, spare, rate_control=True)[1]


def unsafe_steps(topology, before, after):
    """As `slotted_steps`, while interactive traffic overloads a link that is far from the rest."""
    far, flow = network(YZ=1), Flow("Y", "Z", INTERACTIVE)
    both = replace(topology, nodes=topology.nodes + far.nodes, links=topology.links + far.links)
    ends = (end | {flow: tunnels(YZ=2)} for end in (before, after))
    return slotted_steps(both, *ends)


@pytest.mark.parametrize("steps_of", [exact_steps, slotted_steps, unsafe_steps])
def test_without_it_updates_rest_far_over_capacity(steps_of, monkeypatch):
    updates = [crowded(seed) for seed in range(15)]

    def resting():
        between = [(each[0], step) for each in updates for step in steps_of(*each)[1:-1]]
        return sum(excess(*each) for each in between), max(utilisation(*e)[1] for e in between)

    mbps, _ = resting()
    unimproved(monkeypatch)
    plain_mbps, plain_peak = resting()
    assert plain_peak > 1.05
    assert mbps < plain_mbps / 2  # the least possible is about a third


def test_slotted_plans_beside_every_plan_of_two_steps():
    """Three flows in four slots, on two links: 125 choices for the configuration between."""
    rng, flows = Random(0), [Flow(site, "Z", BACKGROUND) for site in "ABC"]
    costs = []
    while len(costs) < 40:
        rates = [rng.uniform(1, 4) for _ in flows]

        def configuration(slots, rates=rates):
            return {
                f: {(f.src, "X", "Z"): rate * n / 4, (f.src, "Y", "Z"): rate * (4 - n) / 4}
                for f, rate, n in zip(flows, rates, slots, strict=True)
            }

        choices = list(product(range(5), repeat=3))
        ends = rng.sample(choices, 2)
        on_x = [np.dot(rates, end) / 4 for end in ends]
        access = {site + via: 99 for site in "ABC" for via in "XY"}
        topology = network(XZ=max(on_x) + 0.01, YZ=sum(rates) - min(on_x) + 0.01, **access)
        before, after = map(configuration, ends)
        spare = {flow.pair: list(before[flow]) for flow in flows}
        plan, steps = in_slots(topology, before, after, 4, spare)
        if len(plan.steps) == 2 and not plan.lowered:
            least = min(
                overload(topology, [before, middle, after])
                for middle in map(configuration, choices)
                if all(
                    utilisation(topology, worst(middle, end))[1] <= 1 / 0.9 + 1e-9
                    for end in (before, after)
                )
            )
            costs.append((overload(topology, steps), least))
    assert sum(found == pytest.approx(least) for found, least in costs) >= 38
    assert all(found[0] < 1e-9 for found, least in costs if least[0] < 1e-9)


def test_a_solver_that_gives_up_leaves_a_safe_plan(monkeypatch):
    def give_up(*_):
        raise SolverError("out of time")

    topology, *ends = swap(1.02, BACKGROUND, BACKGROUND)
    best = plan_update(topology, *ends, SWAN)
    monkeypatch.setattr(exact, "plan_least_overload", give_up)
    plan = plan_update(topology, *ends, SWAN)
    assert (best.least_overload, plan.least_overload) == (True, False)
    assert len(plan.steps) == len(best.steps)
    assert_bound(topology, plan.steps, SWAN)
