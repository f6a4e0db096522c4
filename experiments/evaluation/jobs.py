"""An evaluation cut into jobs of a few thousand cases, which any worker can do."""

import hashlib
import json
import tempfile
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from controller.te import plugins
from controller.te.model import Scheme
from experiments import source
from experiments.evaluation.cases import MEASURES, Bench, Decision, optimum
from experiments.evaluation.study import Arm, Sight, Study
from experiments.sweep.model import Row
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
    digest: str

    def until(self, matrix: int) -> Floats:
        """The matrices up to and including this one."""
        return self.mbps[: len(self.mbps) - (self.matrices[-1] - matrix)]


@dataclass(frozen=True)
class Job:
    """A block's cases for one scheme at one load or, with no `bench`, its optimal utilisations."""

    block: Block
    bench: Bench | None = None
    load: float = 1.0
    sight: Sight = Sight()  # noqa: RUF009
    code: Scheme | dict[str, bytes] | None = None  # a function, or the scheme's files by name


@dataclass(frozen=True)
class Part:
    """A block, and its jobs by key: the optimum's, and then each scheme's at each load."""

    block: Block
    jobs: dict[str, Job]


def parts_of(study: Study) -> Iterator[Part]:
    """Cut the study up. A job's key changes with anything that could change its result."""
    flows, past = study.matrices.flows, study.sight.past
    whole = _digest(source.digest(), topology_to_json(study.topology), flows)
    arms = [(_bench(study, arm), *_code(arm)) for arm in study.arms]
    step = max(1, min(MATRICES_A_JOB, CASES_A_JOB // len(study.failures)))
    for first in study.scored[::step]:
        matrices = range(first, min(first + step, len(study.matrices)))
        mbps = study.matrices.mbps[max(0, first - past - 1) : matrices.stop]
        for start in range(0, len(study.failures), CASES_A_JOB):
            failures = study.failures[start : start + CASES_A_JOB]
            numbers = hashlib.sha256(mbps.tobytes()).hexdigest()
            digest = _digest(
                whole, numbers, len(matrices), first == past, [f.links for f in failures]
            )
            block = Block(study.topology, flows, mbps, matrices, failures, digest)
            jobs = {digest: Job(block)}
            for number, (bench, code, identity) in enumerate(arms):
                for load in study.loads:
                    how = identity, load, study.sight, study.reaction, study.time_limit_s
                    key = _digest(digest, *how)
                    key = _digest(key, number) if key in jobs else key
                    jobs[key] = Job(block, bench, load, study.sight, code)
            yield Part(block, jobs)


def perform(job: Job, timeout_s: float = 0, scratch: str | None = None) -> Row:
    """Return the job's `values`: a list for each matrix, with an entry for each failure."""
    block, values = job.block, list[Any]()
    if job.bench is None:
        for matrix in block.matrices:
            demands = dict(zip(block.flows, block.until(matrix)[-1].tolist(), strict=True))
            values.append([optimum(block.topology, demands, each) for each in block.failures])
        return {"status": "valid", "values": values}
    with tempfile.TemporaryDirectory(prefix="swanbed-", dir=scratch) as folder:
        return {
            "status": "valid",
            "values": list(_values(job, _with_code(job.bench, job.code, Path(folder)))),
        }


def _values(job: Job, bench: Bench) -> Iterator[list[list[Any]]]:
    block, before = job.block, None
    # The matrix before the first is decided too, for its churn.
    for matrix in range(max(job.sight.past, block.matrices[0] - 1), block.matrices.stop):
        mbps = job.load * block.until(matrix)
        told, wanted = job.sight.told(mbps), mbps[-1]
        try:
            decision = bench.decide(told)
        except SwanbedError as error:
            before, found = None, [_failed(error)] * len(block.failures)
        else:
            churn = bench.churn(before, decision, wanted) if before else None
            failures = block.failures if matrix in block.matrices else ()
            before, found = (
                decision,
                [_case(bench, decision, told, wanted, f, churn) for f in failures],
            )
        if matrix in block.matrices:
            yield found


def _case(
    bench: Bench,
    intact: Decision,
    told: Floats,
    wanted: Floats,
    failure: Failure,
    churn: float | None,
) -> list[Any]:
    try:
        decision = bench.react(intact, told, failure)
        measures = bench.measure(decision, wanted, failure)
    except SwanbedError as error:
        return _failed(error)
    return [*measures, churn, decision.rules, decision.solve_s, None]


def _failed(error: SwanbedError) -> list[Any]:
    return [*[None] * (len(VALUES) - 1), str(error)]


def _bench(study: Study, arm: Arm) -> Bench:
    return Bench(
        study.topology, study.matrices.flows, arm.control, study.reaction, study.time_limit_s
    )


def _code(arm: Arm) -> tuple[Scheme | dict[str, bytes] | None, object]:
    """What a worker needs in order to run the scheme, and what tells it from any other."""
    settings, scheme = arm.control.model_dump(mode="json"), arm.control.scheme
    if function := plugins.given_function(scheme):
        return function, uuid.uuid4().hex  # nothing shows whether a function is still the same
    if own := plugins.file_of(scheme):
        files = plugins.sources(own[0])
        return files, [settings | {"scheme": own[1]}, [each.hex() for each in files.values()]]
    return None, settings


def _with_code(bench: Bench, code: Scheme | dict[str, bytes] | None, folder: Path) -> Bench:
    """The bench with a name for its scheme that this process knows."""
    scheme = bench.control.scheme
    if isinstance(code, Scheme) and not plugins.given_function(scheme):
        scheme = plugins.name_for(code)
    elif isinstance(code, dict) and (own := plugins.file_of(scheme)) and not Path(own[0]).exists():
        plugins.write_sources(code, folder)
        scheme = str(folder / next(iter(code))) + scheme.removeprefix(own[0])
    return replace(bench, control=bench.control.model_copy(update={"scheme": scheme}))


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]
