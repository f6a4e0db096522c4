"""The control policy alone: no root, no processes, and a clock that is only a number."""

import math
from itertools import pairwise

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from pytest import approx

from controller.fabric import Wire
from controller.planning import planner
from controller.planning.actions import FailOver, Install, Log, Needs, SetRates, Situation, Wait
from controller.planning.policy import Policy
from controller.settings import Control
from experiments.benchmarks.simulator import DIAMOND
from topos.errors import SwanbedError
from topos.model import Flow, hops

AD, CD = Flow("A", "D"), Flow("C", "D")
BROKERS = {"brokers": True, "host_period_s": 2}


def wires(*links):
    return frozenset(Wire(*ends) for link in links for ends in (link, link[::-1]))


class Driver:
    """Carries out every action at once, and keeps each with its time."""

    def __init__(self, demands, **control):
        self.histories, self.refusing, self.failing = [], {}, False
        self.policy = Policy(DIAMOND, {}, plan=self.plan)
        self.situation = Situation(Control(slots=10, **control), Needs(demands))
        self.now_s, self.granted, self.done = 0.0, {}, []
        self.run()
        self.done.clear()

    def plan(self, *arguments):
        self.histories.append(arguments[7])
        if self.failing:
            raise SwanbedError("no answer")
        return planner.plan(*arguments)

    def change(self, **changes):
        self.situation = self.situation._replace(**changes)
        return self

    def retune(self, **changes):
        return self.change(control=self.situation.control.model_copy(update=changes))

    def step(self):
        action = self.policy.decide(self.now_s, self.situation)
        if isinstance(action, SetRates):
            if any(rate < self.granted.get(flow, 0) for flow, rate in action.rates.items()):
                self.policy.hosts_slowed()
            self.granted = action.rates
        if isinstance(action, Install):
            self.policy.unconfirmed(self.refusing)
        self.done.append((self.now_s, action))
        return action

    def run(self, for_s=1000):
        until_s = self.now_s + for_s
        for _ in range(1000):
            if isinstance(action := self.step(), Wait):
                assert action.until_s > self.now_s
                if action.until_s > until_s:
                    return self
                self.now_s = action.until_s
        raise AssertionError("the policy never rests")

    def logged(self, kind):
        logs = ((at_s, action) for at_s, action in self.done if isinstance(action, Log))
        return [log.record() | {"at_s": at_s} for at_s, log in logs if log.head["kind"] == kind]

    def causes(self):
        return [record["cause"] for record in self.logged("update")]

    def links_in_use(self):
        slots = self.policy.configuration.slots.values()
        return {hop for held in slots for path in held for hop in hops(path)}


def test_nothing_happens_while_nothing_changes():
    assert [action for _, action in Driver({AD: 500}).run().done] == [Wait(math.inf, idle=True)]


def test_rates_fall_before_the_first_step_and_rise_after_the_last():
    driver = Driver({AD: 1500, CD: 100}).change(needs=Needs({AD: 300, CD: 900})).run()
    first, *steps, last = (a for _, a in driver.done if isinstance(a, SetRates | Install))
    if isinstance(last, Install):  # of tunnels that have drained
        last = steps.pop()
    assert (first.rates, last.rates) == (approx({AD: 300, CD: 100}), approx({AD: 300, CD: 900}))
    assert steps and all(isinstance(step, Install) for step in steps)


def test_a_change_of_links_wins_over_a_change_of_demand():
    driver = Driver({AD: 500}).change(needs=Needs({AD: 700}), down=wires("BD")).run()
    assert driver.causes() == ["topology"]
    assert driver.policy.rates == approx({AD: 700}) and ("B", "D") not in driver.links_in_use()


def test_with_brokers_a_demand_waits_for_its_period_and_is_then_in_the_history():
    driver = Driver({AD: 500}, **BROKERS).change(needs=Needs({AD: 1600})).run()
    assert driver.causes() == []
    driver.change(period=1).run().change(down=wires("AC")).run()
    assert driver.causes() == ["period", "topology"]
    assert driver.histories == [(), ({AD: 1600},), ({AD: 1600},)]


def test_an_urgent_demand_gets_what_fits_with_no_switch_touched():
    driver = Driver({AD: 500}, **BROKERS).change(needs=Needs({AD: 1600}), urgent=1).run()
    assert driver.policy.rates == approx({AD: 900})
    assert not any(isinstance(action, Install) for _, action in driver.done)


@pytest.mark.parametrize(("control", "waits"), [(BROKERS, True), ({}, False)])
def test_hosts_get_time_to_slow_down_after_a_repair_but_not_after_a_failure(control, waits):
    driver = Driver({AD: 2000, CD: 2000}, **control).change(down=wires("BD")).run()
    assert driver.logged("rates_lowered") == []
    repaired_s, driver.done = driver.now_s, []
    driver.change(down=frozenset(), needs=Needs({AD: 2000, CD: 100})).run()
    assert (driver.logged("step")[0]["at_s"] - repaired_s >= 2) == waits


def test_a_failure_ends_an_update_even_if_the_link_is_back_at_once():
    driver = Driver({AD: 500}, step_pause_s=1).change(needs=Needs({AD: 1500})).run(0.5)
    driver.change(down=wires("AC")).step()
    driver.change(down=frozenset()).run()
    assert len(driver.logged("update_superseded")) == 1
    assert driver.causes() == ["demand", "topology"]


@pytest.mark.parametrize(("by", "first"), [("controller", FailOver), ("data-plane", Log)])
def test_failover_by_the_controller_comes_before_planning(by, first):
    assert isinstance(Driver({AD: 500}, failover_by=by).change(down=wires("BD")).step(), first)


def test_a_step_that_is_not_confirmed_is_sent_again_and_none_follows():
    driver = Driver({AD: 500})
    driver.refusing = {"s1": "no answer"}
    driver.change(needs=Needs({AD: 1500})).run(3)
    sent = [action.configuration for _, action in driver.done if isinstance(action, Install)]
    assert len(sent) > 3 and all(a == b for a, b in pairwise(sent))
    assert len(driver.logged("update_stopped")) == 1 and driver.granted == approx({AD: 500})
    driver.refusing = {}
    assert driver.run().granted == approx({AD: 1500})


def test_with_reallocate_off_a_known_failure_is_still_avoided_and_a_repair_is_ignored():
    driver = Driver({AD: 500}).change(down=wires("BD")).run().retune(reallocate=False)
    driver.change(needs=Needs({AD: 600})).run().change(down=frozenset()).run()
    assert driver.causes() == ["topology", "demand"] and ("B", "D") not in driver.links_in_use()


def test_a_plan_that_fails_leaves_the_allocation_and_is_not_tried_in_a_loop():
    driver = Driver({AD: 500})
    driver.failing = True
    driver.change(needs=Needs({AD: 900})).run()
    assert len(driver.logged("warning")) == 1 and driver.policy.rates == approx({AD: 500})


class AnyOrderOfEvents(RuleBasedStateMachine):
    @initialize(brokers=st.booleans(), by=st.sampled_from(["controller", "data-plane"]))
    def start(self, brokers, by):
        self.driver = Driver({AD: 500, CD: 500}, brokers=brokers, failover_by=by)

    @rule(link=st.sampled_from(["AB", "BD", "AC", "CD"]))
    def toggle(self, link):
        self.driver.change(down=self.driver.situation.down ^ wires(link))

    @rule(mbps=st.tuples(*[st.sampled_from([0, 300, 1500])] * 2), urgent=st.booleans())
    def demand(self, mbps, urgent):
        urgent = self.driver.situation.urgent + urgent
        self.driver.change(needs=Needs(dict(zip((AD, CD), mbps, strict=True))), urgent=urgent)

    @rule()
    def period(self):
        self.driver.change(period=self.driver.situation.period + 1)

    @rule(on=st.booleans(), failover=st.sampled_from(["none", "kuijia"]))
    def retune(self, on, failover):
        self.driver.retune(reallocate=on, failover=failover)

    @rule(actions=st.integers(1, 8), refuse=st.booleans(), later_s=st.sampled_from([0, 0.06, 11]))
    def act(self, actions, refuse, later_s):
        self.driver.refusing = {"s1": "no answer"} if refuse else {}
        self.driver.now_s += later_s
        for _ in range(actions):
            self.driver.step()

    @invariant()
    def no_traffic_is_sent_into_a_tunnel_that_is_not_installed(self):
        configuration = self.driver.policy.configuration
        assert configuration.in_use() <= configuration.labels.keys()

    def teardown(self):
        """Left in peace, it comes to rest on an allocation that suits the network as it is."""
        if not (driver := getattr(self, "driver", None)):
            return
        driver.refusing = {}
        self.period()
        situation = driver.retune(reallocate=True).run().situation
        assert driver.step() == Wait(math.inf, idle=True)
        assert not driver.links_in_use() & {wire.pair for wire in situation.down}
        loads = dict.fromkeys(DIAMOND.link, 0)
        for flow, slots in driver.policy.configuration.slots.items():
            assert driver.granted[flow] <= situation.needs.demands[flow] + 1e-6
            assert driver.granted[flow] > 0 or not situation.needs.demands[flow]
            for hop in (hop for path in slots for hop in hops(path)):
                loads[hop] += driver.granted[flow] / len(slots)
        assert max(loads.values()) <= 1000 + 1e-6


TestAnyOrderOfEvents = AnyOrderOfEvents.TestCase
TestAnyOrderOfEvents.settings = settings(max_examples=60, stateful_step_count=25)
