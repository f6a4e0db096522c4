"""An evaluation cut into jobs of a few thousand cases, which any worker can do."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from controller.settings import Control
from controller.te.allocators.optimum import Optimum
from controller.te.schemes import is_users
from controller.te.solver.graph import Graph
from controller.te.watch import watched
from experiments.batch.job import Job, Row, key_of
from experiments.bundle import Bundle, identity_of
from experiments.evaluation.cases import Decision, Evaluator, Question
from experiments.evaluation.measures import Measures, State, ends_of
from experiments.evaluation.study import Method, Study
from topos.errors import SwanbedError
from topos.failures import Failure
from topos.model import Flow, Topology
from topos.serial import topology_to_json
from topos.workloads import Floats

CASES_A_JOB, MATRICES_A_JOB = 1000, 20
CASES_A_SERIES = 200_000
"""A user's scheme gets its whole series in one job, with as many failures as keep it to this."""
MOST_FLOWS_KEPT = 200_000
"""Over all of a job's failures. Up to this, what depends on a failure alone is computed once."""
VALUES = (*Measures._fields, "churn", "rules", "solve_seconds", "problem")
"""What a job finds for each case."""


@dataclass(frozen=True)
class Block:
    """Some matrices under some failures. `mbps` ends with them, and begins with their past."""

    topology: Topology
    flows: tuple[Flow, ...]
    mbps: Floats
    matrices: range
    failures: tuple[Failure, ...]
    method: Method
    lead_in: bool
    """Whether the matrix before the first is decided too, for its churn."""

    def key(self, network: str) -> str:
        """A hash of it all. `network` is one of the topology and the flows."""
        numbers = hashlib.sha256(self.mbps.tobytes()).hexdigest()
        links = [failure.circuits for failure in self.failures]
        return key_of(network, numbers, len(self.matrices), self.lead_in, links)


class Part(NamedTuple):
    """A block and its jobs: the optimum's, and then each scheme's at each load.

    A job's `values` are a list for each matrix, with an entry for each failure. Beside each job
    is the number of its first matrix, since some cover several blocks.
    """

    block: Block
    jobs: list[tuple[Job, int]]


def parts_of(study: Study, bundles: Sequence[Bundle | None]) -> Iterator[Part]:
    """Cut the study up. `bundles` has each arm's scheme, for workers that lack it."""
    topology, flows, method, scored = (
        study.topology,
        study.matrices.flows,
        study.method,
        study.scored,
    )
    network = key_of(topology_to_json(topology), flows)
    arms = [
        (key_of(c.model_dump() | {"scheme": identity_of(c.scheme)}, method), c, bundle)
        for (_, c), bundle in zip(study.arms, bundles, strict=True)
    ]
    width = max(1, min(len(study.failures), CASES_A_JOB, CASES_A_SERIES // len(scored)))
    step = max(1, min(MATRICES_A_JOB, CASES_A_JOB // width))
    for start in range(0, len(study.failures), width):
        failures = study.failures[start : start + width]
        series = Block(topology, flows, study.matrices.mbps, scored, failures, method, False)
        series_key = series.key(network)
        for first in scored[::step]:
            matrices, lead_in = range(first, min(first + step, scored.stop)), first > scored.start
            mbps = series.mbps[first - method.forecast.past - lead_in : matrices.stop]
            block = replace(series, mbps=mbps, matrices=matrices, lead_in=lead_in)
            key = block.key(network)
            jobs = [
                (Job(key_of(key, study.optimum), partial(_optima, block, study.optimum)), first)
            ]
            for own, control, bundle in arms:
                # A user's scheme may remember, so it must be asked in order.
                its, its_key = (series, series_key) if is_users(control) else (block, key)
                for load in study.loads:
                    work = partial(_scored, control, bundle, its, load)
                    jobs.append((Job(key_of(its_key, own, load), work), its.matrices.start))
            yield Part(block, jobs)


def _optima(block: Block, which: str, _: Path) -> Row:
    graph = Graph(block.topology)
    ends = ends_of(graph, block.flows)
    capacities = {
        n: State(block.topology, graph, ends, failure).capacity
        for n, failure in enumerate(block.failures)
        if which == "all" or (which == "intact" and not failure.circuits)
    }
    values: list[list[float | None]] = [[None] * len(block.failures) for _ in block.matrices]
    for row, mbps in zip(values, block.mbps[-len(values) :], strict=True) if capacities else ():
        with watched(block.method.time_limit_s):
            best = Optimum(block.topology, dict(zip(block.flows, mbps.tolist(), strict=True)))
        for column, capacity in capacities.items():
            with watched(block.method.time_limit_s):
                row[column] = best.with_capacity(capacity)
    return {"status": "valid", "values": values}


def _scored(
    control: Control, bundle: Bundle | None, block: Block, load: float, folder: Path
) -> Row:
    if bundle:
        control = control.model_copy(update={"scheme": bundle.unpacked(control.scheme, folder)})
    evaluator = Evaluator(block.topology, block.flows, control, block.method)
    state_of: Callable[[Failure], State] = evaluator.state
    if len(block.flows) * len(block.failures) <= MOST_FLOWS_KEPT:
        state_of = cache(state_of)
    values = []
    before: Decision | SwanbedError | None = None
    first = len(block.mbps) - len(block.matrices) - block.lead_in
    for question, decision in evaluator.series(load * block.mbps, first):
        if before is not None or not block.lead_in:
            if isinstance(decision, SwanbedError):
                values.append([unsolved(decision)] * len(block.failures))
            else:
                churn = evaluator.churn(before, decision) if isinstance(before, Decision) else None
                states = map(state_of, block.failures)
                values.append([_case(evaluator, question, decision, s, churn) for s in states])
        before = decision
    return {"status": "valid", "values": values}


def _case(
    evaluator: Evaluator, question: Question, intact: Decision, state: State, churn: float | None
) -> list[Any]:
    try:
        decision = evaluator.react(question, intact, state)
        measures, _ = evaluator.measure(decision, state)
    except SwanbedError as error:
        return unsolved(error)
    return [*measures, churn, decision.rules, decision.solve_s, None]


def unsolved(problem: object) -> list[Any]:
    """Return the `VALUES` of a case that has only a problem."""
    return [*[None] * (len(VALUES) - 1), str(problem)]
