"""One case: what a scheme installs, and what the simulator's network then delivers."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.configuration import Configuration
from controller.planning import planner
from controller.settings import Control
from controller.te.allocators.optimal import optimal_utilisation
from controller.te.model import Problem, SolverError
from controller.te.rule_limit import budget
from controller.te.schemes import as_routed, in_effect, scheme_of, solve_within_limit
from controller.te.splits.loads import split_of
from controller.te.splits.slots import fit_slots
from controller.te.tunnels.graphs import shortest_from
from experiments.deadline import limited
from experiments.simulation.fluid import Floats, Strands, carry
from experiments.simulation.network import Network
from experiments.simulation.strands import Tabulator
from topos.failures import Failure
from topos.model import Demands, Flow, Topology, TrafficClass

MEASURES = ("delivered_mbps", "max_utilisation", "mean_delay_ms", "stretch")
INTACT = Failure((), 1.0)


class Decision(NamedTuple):
    """What the switches hold, what each flow may send, and how long the scheme took."""

    configuration: Configuration
    granted: Mapping[Flow, float] | None  # None: hosts send what they like
    solve_s: float

    def sent(self, flows: tuple[Flow, ...], wanted: Floats) -> Floats:
        """What the hosts send. They never limit interactive traffic."""
        if (granted := self.granted) is None:
            return wanted
        limits = [np.inf if f.cls is TrafficClass.INTERACTIVE else granted.get(f, 0) for f in flows]
        return np.asarray(np.minimum(wanted, limits))

    @property
    def rules(self) -> int:
        """The tunnels on the fullest switch."""
        return max(budget.occupancy(self.configuration.labels).values(), default=0)


@dataclass(frozen=True)
class Evaluator:
    """A scheme on a network. Arrays of Mbit/s are in the order of `flows`."""

    topology: Topology
    flows: tuple[Flow, ...]
    control: Control
    reaction: str
    time_limit_s: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "topology", as_routed(self.topology, self.control))

    def decide(self, foreseen: Floats, left: Topology | None = None) -> Decision:
        """The controller's first allocation for these demands, on the network or what is `left`."""
        network, empty = left or self.topology, Configuration()
        with limited(self.time_limit_s):
            update = planner.plan(
                network, self.control, empty, {}, self._demands(foreseen), {}, whole=self.topology
            )
        held = update.steps[-1].configuration if update.steps else empty
        return Decision(held, self._limits(update.after), update.solve_seconds)

    def react(self, decision: Decision, foreseen: Floats, failure: Failure) -> Decision:
        """The decision once the controller has answered a failure, if it does."""
        if not failure.circuits or self.reaction not in ("resplit", "reallocate"):
            return decision
        left = left_by(self.topology, failure)
        if self.reaction == "reallocate":
            return self.decide(foreseen, left)
        control, before = in_effect(self.control), decision.configuration
        tunnels = planner.candidates(self.topology, control, self.flows)
        if control.rule_limit is not None:  # no new tunnel is installed
            tunnels = before.tunnels_by_pair
        alive = {pair: [p for p in paths if left.carries(p)] for pair, paths in tunnels.items()}
        unlimited = control.model_copy(update={"rule_limit": None})
        began, rate_control = time.perf_counter(), scheme_of(control).rate_control
        with limited(self.time_limit_s):
            found = solve_within_limit(
                Problem(left, self._demands(foreseen), alive, unlimited, restricted=True)
            )
        solve_s = time.perf_counter() - began
        fitted = fit_slots(left, found, control, control.slots, before.slots, rate_control)
        return Decision(replace(before, slots=fitted.slots), self._limits(fitted.rates), solve_s)

    def measure(self, decision: Decision, wanted: Floats, failure: Failure) -> list[float | None]:
        """The `MEASURES` of UDP in the steady state, after any failover."""
        topology, down = failure.effect(self.topology)
        network = Network(topology, self.control)
        network.held = dict.fromkeys(topology.sites, decision.configuration)
        network.cut = {wire for link in down for wire in network.wires_of(link, None)}
        if down and self.control.failover != "none":
            network.told = dict.fromkeys(topology.sites, down)
        number = {pair: index for index, pair in enumerate(topology.link)}
        entries = {flow: [index] for index, flow in enumerate(self.flows)}
        table = Tabulator(entries, number, 0).table({"": network.ways()})
        capacity, passes = network.links()
        offered = decision.sent(self.flows, wanted)[table.entry] * table.share
        strands = Strands(table.hops, table.queue, np.zeros(len(offered)))
        received = carry(strands, offered, capacity, passes).received

        reaching = offered[:, None] * np.cumprod(np.append(passes, 1)[table.hops], axis=1)
        loads = np.bincount(table.hops.ravel(), reaching.ravel(), len(number) + 1)[:-1]
        utilisation = float((loads[capacity > 0] / capacity[capacity > 0]).max(initial=0))
        if not (delivered := float(received.sum())):
            return [0.0, utilisation, None, None]
        delays = np.array([*(link.delay_ms for link in topology.link.values()), 0])
        lengths, least = _distances(self.topology, failure, self.flows)
        stretch = (received @ lengths[table.hops].sum(axis=1)) / (
            received @ least[table.entry] or np.nan
        )
        delay_ms = float(received @ delays[table.hops].sum(axis=1)) / delivered
        return [delivered, utilisation, delay_ms, float(stretch) if np.isfinite(stretch) else None]

    def churn(self, before: Decision, after: Decision, wanted: Floats) -> float | None:
        """The share of what is sent now that the old splits would put on another tunnel."""
        sent, moved = after.sent(self.flows, wanted), 0.0
        for flow, mbps in zip(self.flows, sent.tolist(), strict=True):
            old, new = (each.configuration.slots.get(flow) for each in (before, after))
            if old and new and old != new:
                stays = split_of(old)
                moved += mbps * sum(max(0, s - stays.get(p, 0)) for p, s in split_of(new).items())
        return moved / float(sent.sum()) if sent.any() else None

    def _demands(self, mbps: Floats) -> Demands:
        return dict(zip(self.flows, mbps.tolist(), strict=True))

    def _limits(self, rates: Mapping[Flow, float]) -> Mapping[Flow, float] | None:
        return rates if scheme_of(self.control).rate_control else None


def optimum(topology: Topology, demands: Demands, failure: Failure) -> float | None:
    """The least utilisation that carries the whole matrix. None if some of it is cut off."""
    left, most = left_by(topology, failure), max(demands.values())
    if not left.links or not most:
        return None if most else 0.0
    factor = max(link.capacity_mbps for link in left.links) / most  # which keeps the solver exact
    try:
        return optimal_utilisation(left, {f: d * factor for f, d in demands.items()}) / factor
    except SolverError:
        return None


@lru_cache(maxsize=64)
def left_by(topology: Topology, failure: Failure) -> Topology:
    """The network less the circuits that have failed."""
    reduced, dead = failure.effect(topology)
    return reduced.without(dead)


@lru_cache(maxsize=256)
def _distances(
    topology: Topology, failure: Failure, flows: tuple[Flow, ...]
) -> tuple[Floats, Floats]:
    """Each link's delay and each flow's least. A network with no delays counts hops."""
    timed = any(link.delay_ms for link in topology.links)
    graph: dict[str, dict[str, float]] = {site: {} for site in topology.sites}
    for link in left_by(topology, failure).links:
        graph[link.src][link.dst] = link.delay_ms if timed else 1
    far = {src: shortest_from(graph, src)[0] for src in {flow.src for flow in flows}}
    lengths = [link.delay_ms if timed else 1 for link in failure.effect(topology)[0].links]
    return np.array([*lengths, 0.0]), np.array([far[f.src].get(f.dst, 0.0) for f in flows])
