"""The cases of `swanbed evaluate` that TED's figures need: overload, and each single failure."""

from dataclasses import replace

import numpy as np

from controller.settings import Control
from controller.te.model import Installed, Problem, Slots
from controller.te.plugins import Memory
from controller.te.schemes import in_effect, solve
from controller.te.splits.slots import fit_slots
from experiments.evaluation.cases import Evaluator
from experiments.evaluation.study import Forecast, Method
from experiments.papers.ted.study import Matrix, PathSet, table_size, utilisations
from topos import failures
from topos.model import Demands, Flow, Topology

SATISFIED = 0.9999
"""The share of the demand that the paper counts as all of it."""

METHOD = Method("none", Forecast(), as_installed=True, time_limit_s=60)


def delivered_mbps(scheme: str, seed: int, over: list[Matrix]) -> list[float]:
    """Return what the simulator's network delivers of each matrix under one of our own schemes."""
    topology = over[0].topology
    control = control_of(topology, scheme, seed)
    evaluator = Evaluator(topology, tuple(over[0].demands), control, METHOD)
    asked = (evaluator.question(np.array([[*each.demands.values()]]), Memory()) for each in over)
    return [
        evaluator.measure(evaluator.decide(q), evaluator.intact)[0].delivered_mbps for q in asked
    ]


def satisfied(arm: PathSet, reaction: str, over: list[Matrix]) -> list[bool]:
    """Return whether all demand is met, for each matrix with each link down.

    The reaction `resplit` only deletes the broken paths, and `reallocate` finds paths again.
    """
    topology = arm.topology
    single = [each for each in failures.up_to(failures.chances(topology), 1) if each.links]
    lefts = [reduced.without(dead) for reduced, dead in (f.effect(topology) for f in single)]
    met = []
    for demands in (matrix.demands for matrix in over):
        intact = _installed(arm, "reallocate", topology, demands, {}).slots
        for left in lefts:
            if (answer := _evident(arm, reaction, left, demands)) is None:
                sent = _installed(arm, reaction, left, demands, intact).rates
                answer = sum(sent.values()) > SATISFIED * sum(demands.values())
            met.append(answer)
    return met


def _installed(
    arm: PathSet, reaction: str, left: Topology, demands: Demands, held: dict[Flow, Slots]
) -> Installed:
    """TED's allocation on what is `left`, on the arm's paths, which the paper ranks its own way."""
    control = in_effect(control_of(arm.topology, "ted", arm.seed))
    if reaction == "reallocate":
        found, held = replace(arm, topology=left).solve("ted", demands), {}
    else:
        alive = {pair: [*filter(left.carries, paths)] for pair, paths in arm.tunnels.items()}
        unlimited = control.model_copy(update={"rule_limit": None})
        found = solve(Problem(left, demands, alive, unlimited, restricted=True))
    return fit_slots(left, found, control, control.slots, held)


def _evident(arm: PathSet, reaction: str, left: Topology, demands: Demands) -> bool | None:
    """The answer if it needs no solver: a pair has no path, or each fits on its first."""
    tunnels = (replace(arm, topology=left) if reaction == "reallocate" else arm).tunnels
    allocation = {}
    for flow, mbps in demands.items():
        if (path := next(filter(left.carries, tunnels[flow.pair]), None)) is None:
            return False  # as in the authors' code, however small the pair's demand
        allocation[flow] = {path: mbps}
    return True if max(utilisations(left, allocation)) <= 1 else None


def control_of(topology: Topology, scheme: str, seed: int) -> Control:
    """Return the paper's settings. SMORE has its own limit, of four paths a pair."""
    return Control(
        scheme=scheme,
        seed=seed,
        scratch=0,
        rule_limit=None if scheme == "smore" else table_size(topology),
        rule_scratch=0,
        failover="none",
    )
