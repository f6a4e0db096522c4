"""An evaluation cut into jobs of a few thousand cases, which any worker can do."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from experiments.batch.job import Job, Row, key_of
from experiments.bundle import Bundle, identity_of
from experiments.evaluation.cases import MEASURES, Decision, Evaluator, optimum
from experiments.evaluation.study import Forecast, Study
from topos.errors import SwanbedError
from topos.failures import Failure
from topos.model import Flow, Topology
from topos.serial import topology_to_json
from topos.workloads import Floats

CASES_A_JOB, MATRICES_A_JOB = 1000, 20
VALUES = (*MEASURES, "churn", "rules", "solve_seconds", "problem")
"""What a job finds for each case."""


@dataclass(frozen=True)
class Block:
    """Some matrices under some failures. `mbps` begins with those that the first one needs."""

    topology: Topology
    flows: tuple[Flow, ...]
    mbps: Floats
    matrices: range
    failures: tuple[Failure, ...]
    forecast: Forecast

    def until(self, matrix: int) -> Floats:
        """The matrices up to and including this one."""
        return self.mbps[: len(self.mbps) - (self.matrices[-1] - matrix)]


Part = tuple[Block, list[Job]]
"""A block and its jobs: the optimum's, and then each scheme's at each load. A job's `values` are
a list for each matrix, with an entry for each failure."""


def parts_of(study: Study, bundles: Sequence[Bundle | None]) -> Iterator[Part]:
    """Cut the study up. `bundles` has each arm's scheme, for workers that lack it."""
    topology, flows, forecast = study.topology, study.matrices.flows, study.forecast
    whole = key_of(topology_to_json(topology), flows)
    how = study.reaction, study.time_limit_s
    arms = []
    for (_, control), bundle in zip(study.arms, bundles, strict=True):
        own = key_of(control.model_dump() | {"scheme": identity_of(control.scheme)}, how, forecast)
        arms.append((own, partial(_scored, Evaluator(topology, flows, control, *how), bundle)))
    step = max(1, min(MATRICES_A_JOB, CASES_A_JOB // len(study.failures)))
    for first in study.scored[::step]:
        matrices = range(first, min(first + step, len(study.matrices)))
        mbps = study.matrices.mbps[max(0, first - forecast.past - 1) : matrices.stop]
        numbers = hashlib.sha256(mbps.tobytes()).hexdigest()
        for start in range(0, len(study.failures), CASES_A_JOB):
            failures = study.failures[start : start + CASES_A_JOB]
            block = Block(topology, flows, mbps, matrices, failures, forecast)
            links = [failure.circuits for failure in failures]
            key = key_of(whole, numbers, len(matrices), first == forecast.past, links)
            jobs = [
                Job(key_of(key, own, load), partial(score, block, load))
                for own, score in arms
                for load in study.loads
            ]
            yield block, [Job(key, partial(_optima, block)), *jobs]


def _optima(block: Block, _: Path) -> Row:
    values = []
    for matrix in block.matrices:
        demands = dict(zip(block.flows, block.until(matrix)[-1].tolist(), strict=True))
        values.append([optimum(block.topology, demands, each) for each in block.failures])
    return {"status": "valid", "values": values}


def _scored(
    evaluator: Evaluator, bundle: Bundle | None, block: Block, load: float, folder: Path
) -> Row:
    if bundle:
        scheme = bundle.unpacked(evaluator.control.scheme, folder)
        control = evaluator.control.model_copy(update={"scheme": scheme})
        evaluator = replace(evaluator, control=control)
    values = []
    before: Decision | None = None
    # The matrix before the first is decided too, for its churn.
    for matrix in range(max(block.forecast.past, block.matrices[0] - 1), block.matrices.stop):
        mbps = load * block.until(matrix)
        foreseen, wanted = block.forecast.demands(mbps), mbps[-1]
        try:
            decision = evaluator.decide(foreseen)
        except SwanbedError as error:
            before, found = None, [unsolved(error)] * len(block.failures)
        else:
            churn = evaluator.churn(before, decision, wanted) if before else None
            failures = block.failures if matrix in block.matrices else ()
            found = [_case(evaluator, decision, foreseen, wanted, f, churn) for f in failures]
            before = decision
        if matrix in block.matrices:
            values.append(found)
    return {"status": "valid", "values": values}


def _case(
    evaluator: Evaluator,
    intact: Decision,
    foreseen: Floats,
    wanted: Floats,
    failure: Failure,
    churn: float | None,
) -> list[Any]:
    try:
        decision = evaluator.react(intact, foreseen, failure)
        measures = evaluator.measure(decision, wanted, failure)
    except SwanbedError as error:
        return unsolved(error)
    return [*measures, churn, decision.rules, decision.solve_s, None]


def unsolved(problem: object) -> list[Any]:
    """Return the `VALUES` of a case that has only a problem."""
    return [*[None] * (len(VALUES) - 1), str(problem)]
