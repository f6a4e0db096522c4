"""TEAVAR (Bogle et al., SIGCOMM 2019): splits with the least conditional value at risk.

A state's *loss* is the greatest share of its demand that any flow cannot send on the tunnels that
survive, or with `loss=mean` the mean of those shares. The value at risk is the loss that is not
exceeded with probability β, and the conditional one is the mean loss in the worst 1 − β of
probability.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from controller.te.allocators import swan
from controller.te.model import Allocation, Problem, Room, SolverError
from controller.te.solver.lp import Floats, Program
from controller.te.solver.routes import Routes, RouteTable, narrowness_of
from controller.te.watch import Deadline
from topos import failures
from topos.errors import InputError
from topos.failures import Failure
from topos.model import Topology, TrafficClass, both_ways
from topos.names import choice

BETA = 0.99
MOST_STATES = 500
LOSSES = ("greatest", "mean")


class Hedge(NamedTuple):
    """The program's answer for one class."""

    reserved: Floats  # Mbit/s on each route
    value_at_risk: float
    conditional: float
    granted: Floats  # by flow


def allocate(problem: Problem) -> Allocation:
    """Give each flow what it can send with probability β. `beta` and `loss` are parameters."""
    beta = problem.parameters.get("beta", BETA)
    if not isinstance(beta, int | float) or not 0 <= beta < 1:
        raise InputError(f"teavar's beta must be at least 0 and under 1, as 0.999, not {beta!r}")
    mean = choice("loss", str(problem.parameters.get("loss", LOSSES[0])), LOSSES) == "mean"
    table, states = RouteTable(problem), states_of(problem.topology, beta)

    def allocate_class(cls: TrafficClass, room: Room, deadline: Deadline) -> Allocation:
        if not (routes := table.of(cls)).flows:
            return {}
        free = np.array(list(room.values()), float)
        usable = np.isfinite(routes.terms.totals(narrowness_of(free)))
        reach = np.bincount(routes.owners, routes.terms.least(free) * usable)
        wanted = np.array([problem.demands[flow] for flow in routes.flows])
        demands = np.where(np.isinf(wanted) | (reach == 0), reach, wanted)
        found = hedge(routes, demands, room, states, beta, deadline, mean)
        reserved = np.bincount(routes.owners, found.reserved)
        granted = np.minimum(found.granted, reserved)
        share = np.divide(granted, reserved, np.zeros(len(granted)), where=reserved > 0)
        # The solver's tolerance is a share of a demand, which a thin link can feel.
        mbps = routes.terms.fitted(found.reserved * share[routes.owners], free)
        return swan.on_routes(routes, mbps)

    return swan.by_class(problem, allocate_class)


def states_of(topology: Topology, beta: float) -> list[Failure]:
    """The likeliest states: enough to leave out a tenth of 1 − β at most, or `MOST_STATES`."""
    chance, states = failures.chances(topology), list[Failure]()
    for power in range(2, 13):
        found = list(islice(failures.likelier_than(chance, 10.0**-power), 20 * MOST_STATES))
        states = sorted(found, key=lambda state: -state.probability)[:MOST_STATES]
        left_out = 1 - sum(state.probability for state in states)
        if left_out <= (1 - beta) / 10 or len(states) == MOST_STATES:
            break
    if left_out >= 1 - beta:
        raise SolverError(
            f"the {len(states)} likeliest states of the links cover only {1 - left_out:.6g} of "
            f"the probability, so teavar can promise nothing at beta {beta:g}; give a lower beta"
        )
    return states


def hedge(
    routes: Routes,
    demands: Floats,
    room: Room,
    states: list[Failure],
    beta: float,
    deadline: Deadline,
    mean: bool = False,
) -> Hedge:
    """Solve the paper's program. The states that are left out count as one that loses all."""
    program, owners, wanting = Program(deadline), routes.owners, demands > 0
    free = np.array(list(room.values()), float)
    # A column is a share of its flow's demand. Among equals, low latency wins.
    shares = program.columns(1e-6 * routes.weights / len(demands), 1.0 * wanting[owners])
    at_risk = program.columns([1.0])
    chances = [state.probability for state in states]
    chances.append(max(0, 1 - sum(chances)))
    beyond = program.columns(np.array(chances) / (1 - beta))
    starts, links, parts = routes.terms
    lengths, scale = np.diff(starts), np.maximum(free, 1e-9)
    loads = np.repeat(demands[owners], lengths) * parts / scale[links]
    program.add(program.rows(upper=free / scale)[links], np.repeat(shares, lengths), loads)
    surviving = []
    for state, excess in zip(states, beyond, strict=False):
        down = both_ways(state.links)
        alive = routes.terms.totals(np.array([link in down for link in room], float)) == 0
        surviving.append(alive)
        rows = program.rows(lower=1.0 * wanting)
        program.add(rows[owners[alive]], shares[alive])
        if mean:  # each flow has a loss of its own, and one row bounds their mean
            program.add(rows, losses := program.columns(np.zeros(len(rows))))
            program.add(rows := program.rows(lower=[0.0]), losses, -1 / max(wanting.sum(), 1))
        program.add(rows, at_risk)
        program.add(rows, excess)
    program.add(program.rows(lower=[1.0]), [at_risk[0], beyond[-1]])
    if (values := program.solve()) is None:
        raise SolverError("the solver lost teavar's program to round-off")
    value = float(values[at_risk[0]])
    tail = values[beyond] @ np.array(chances) / (1 - beta)
    granted = np.full(len(demands), 1 - min(value, 1.0))
    if mean:  # flows lose unequally, so each gets its least in the states within the value at risk
        within = (
            alive for alive, over in zip(surviving, values[beyond], strict=False) if over < 1e-7
        )
        sendable = [np.bincount(owners, values[shares] * alive) for alive in within]
        granted = np.min(sendable, axis=0).clip(max=1) if sendable else np.zeros(len(demands))
    return Hedge(
        values[shares] * demands[owners], min(value, 1.0), value + float(tail), granted * demands
    )
