"""The cases of `swanbed evaluate` that TED's figures need: overload, and each single failure."""

from dataclasses import dataclass, replace

import numpy as np

from controller.configuration import Configuration
from controller.settings import Control
from controller.te.splits.slots import fit_slots
from experiments.evaluation.cases import INTACT, Decision, Evaluator, left_by
from experiments.papers.ted.study import Matrix, PathSet, table_size, utilisations
from experiments.simulation.fluid import Floats
from topos import failures
from topos.failures import Failure
from topos.model import Demands, Topology

SATISFIED = 0.9999
"""The share of the demand that the paper counts as all of it."""

TIME_LIMIT_S = 60


@dataclass(frozen=True)
class PathSetEvaluator(Evaluator):
    """TED's allocation on the paths of one arm, which the paper ranks in its own way."""

    arm: PathSet

    def decide(self, foreseen: Floats, left: Topology | None = None) -> Decision:
        """Run all four of TED's phases, on the network or on what is `left` of it."""
        arm = replace(self.arm, topology=left or self.topology)
        found = arm.solve("ted", dict(zip(self.flows, foreseen.tolist(), strict=True)))
        fitted = fit_slots(arm.topology, found, self.control, self.control.slots, {})
        paths = [path for paths in arm.tunnels.values() for path in paths]
        return Decision(Configuration(slots=fitted.slots).with_tunnels(paths), fitted.rates, 0)


def delivered_mbps(scheme: str, seed: int, over: list[Matrix]) -> list[float]:
    """Return what the simulator's network delivers of each matrix under one of our own schemes."""
    topology = over[0].topology
    control = _control(topology, scheme, seed)
    if scheme == "smore":  # It has its own limit, of four paths a pair.
        control = control.model_copy(update={"rule_limit": None})
    evaluator = Evaluator(topology, tuple(over[0].demands), control, "none", TIME_LIMIT_S)
    wanted = [np.array(list(matrix.demands.values())) for matrix in over]
    return [evaluator.measure(evaluator.decide(mbps), mbps, INTACT)[0] or 0.0 for mbps in wanted]


def satisfied(arm: PathSet, reaction: str, over: list[Matrix]) -> list[bool]:
    """Return whether all demand is met, for each matrix with each link down.

    The reaction `resplit` only deletes the broken paths, and `reallocate` finds paths again.
    """
    topology = arm.topology
    control = _control(topology, "ted", arm.seed)
    evaluator = PathSetEvaluator(
        topology, tuple(over[0].demands), control, reaction, TIME_LIMIT_S, arm
    )
    single = [each for each in failures.up_to(failures.chances(topology), 1) if each.links]
    met = []
    for demands in (matrix.demands for matrix in over):
        wanted = np.array(list(demands.values()))
        intact = evaluator.decide(wanted)
        for failure in single:
            if (answer := _evident(arm, reaction, failure, demands)) is None:
                sent = evaluator.react(intact, wanted, failure).sent(evaluator.flows, wanted)
                answer = bool(sent.sum() > SATISFIED * wanted.sum())
            met.append(answer)
    return met


def _evident(arm: PathSet, reaction: str, failure: Failure, demands: Demands) -> bool | None:
    """The answer if it needs no solver: a pair has no path, or each fits on its first."""
    left = left_by(arm.topology, failure)
    tunnels = (replace(arm, topology=left) if reaction == "reallocate" else arm).tunnels
    allocation = {}
    for flow, mbps in demands.items():
        if (path := next(filter(left.carries, tunnels[flow.pair]), None)) is None:
            return False  # as in the authors' code, however small the pair's demand
        allocation[flow] = {path: mbps}
    return True if max(utilisations(left, allocation)) <= 1 else None


def _control(topology: Topology, scheme: str, seed: int) -> Control:
    return Control(
        scheme=scheme,
        seed=seed,
        scratch=0,
        rule_limit=table_size(topology),
        rule_scratch=0,
        failover="none",
    )
