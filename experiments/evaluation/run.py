"""Compute what an evaluation's folder lacks, and write its table, summary and report."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING

from controller.te.watch import WALL_FACTOR
from experiments import extras, shown, source
from experiments.batch.job import Row, key_of
from experiments.batch.runner import Batch, check_workers
from experiments.batch.store import Store
from experiments.bundle import bundle_of
from experiments.evaluation import tables
from experiments.evaluation.jobs import VALUES, Part, parts_of, unsolved
from experiments.evaluation.scenarios import scenario_of, write_scenario
from experiments.evaluation.stored import (
    COLUMNS,
    ROWS,
    SUMMARY,
    TABLE,
    TEXTS,
    read_cases,
    write_cases,
)
from experiments.evaluation.study import Study
from experiments.evaluation.tally import Tally
from experiments.garbage import collecting_seldom
from experiments.output import warn
from experiments.scenario import Scenario
from topos.errors import InputError, SwanbedError
from topos.networks.builtin import NETWORKS
from topos.overwriting import FOLDER_PICTURE, PAGE
from topos.text import from_text

if TYPE_CHECKING:
    import pandas as pd

MOST_FLOWS_IN_A_SCENARIO = 2500
"""Beyond this, packets are out of reach, and a case is written as a scenario only on request."""
LONGEST_WAIT_S = 30 * 86_400
_OUTPUTS = {
    TABLE: rb"scheme,matrix,load,failure,probability,",
    SUMMARY: rb'\{\s*"mode": "simulated",.*"probability_covered"',
    "report.html": PAGE,
    **{f"{name}.pdf": FOLDER_PICTURE for name in (*tables.PLOTS.values(), "availability")},
}


@dataclass(frozen=True, repr=False)
class Evaluation:
    """A finished evaluation. It shows as a table of each scheme's means."""

    folder: Path
    summary: Row
    study: Study

    @property
    def cases(self) -> "pd.DataFrame":
        """`cases.csv` as a pandas table. `failure` is "" for the intact network."""
        extras.require("pandas", "`cases` needs pandas")
        import pandas as pd

        texts = dict.fromkeys(TEXTS, from_text)
        empty = {column: [""] for column in COLUMNS if column not in texts}
        return pd.read_csv(
            self.folder / TABLE, converters=texts, keep_default_na=False, na_values=empty
        )

    def scenario(self, row: int) -> Scenario:
        """The case in this row of `cases`, from 0, as a scenario for `swanbed.run`."""
        return scenario_of(self.study, self._case(row))

    def write_scenario(self, row: int) -> Path:
        """Write that scenario into the folder, and return its path."""
        return write_scenario(self.study, self._case(row), self.folder)

    def __repr__(self) -> str:
        return shown.as_text(tables.title(self.summary), tables.means(self.summary))

    def _repr_html_(self) -> str:
        return shown.as_html(tables.title(self.summary), tables.means(self.summary))

    def _case(self, row: int) -> Row:
        if not 0 <= row < self.study.cases:
            raise InputError(f"there is no case {row}: the rows are 0 to {self.study.cases - 1}")
        return next(islice(read_cases(self.folder), row, None)) | {"row": row}


def run_study(
    study: Study,
    folder: Path | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Evaluation:
    """Evaluate into `folder`, keeping the jobs that it has. By default the same study resumes."""
    check_workers(scheduler, workers)
    try:
        bundles = [bundle_of(arm.control.scheme) for arm in study.arms]
    except InputError:  # a function that cannot be sent can still run here
        if scheduler is not None or (workers or 1) > 1:
            raise
        bundles, workers = [None] * len(study.arms), 1
    parts = list(parts_of(study, bundles))
    jobs = [job for _, own in parts for job, _ in own]
    name = "".join(c if c.isalnum() else "-" for c in study.topology.name)[:40]
    folder = folder or Path("runs", f"{name}-evaluation-{key_of([j.key for j in jobs])[:8]}")
    (store := Store(folder, ROWS, "evaluate")).check(_OUTPUTS)
    # Twice the allocations of the longest job, since each may need its tunnels found first.
    most = 2 * len(study.scored) * len(parts[0].block.failures) * WALL_FACTOR
    timeout_s = min(600 + study.method.time_limit_s * most, LONGEST_WAIT_S)
    with Batch(store, scheduler, workers, on_progress, timeout_s) as batch, collecting_seldom():
        batch.run(jobs)
        tally = Tally(independent=study.model is not None)
        write_cases(folder, map(tally.add, _cases(study, parts, store)))
        summary = _about(study) | tally.figures()
        summary |= {"jobs": len(batch.ran | batch.kept), "jobs_kept": len(batch.kept)}
        store.write(SUMMARY, json.dumps(summary, indent=2).encode())
        _illustrate(study, folder, summary, tally)
    return Evaluation(folder, summary, study)


def _about(study: Study) -> Row:
    topology, (kind, past) = study.topology, study.method.forecast
    links = len({frozenset(pair) for pair in topology.link})
    built_in = topology.name in NETWORKS and not topology.file  # its capacities are our choice
    return {
        "mode": "simulated",
        "network": topology.name,
        "sites": len(topology.sites),
        "links": links,
        "assumed_capacities": links if built_in else topology.assumed_capacities,
        "cases": study.cases,
        "matrices": len(study.scored),
        "first_matrix": study.scored.start,
        "model": study.model and study.model._asdict(),
        "states": len(study.failures),
        "probability_covered": sum(failure.probability for failure in study.failures),
        "reaction": study.method.reaction,
        "sees": f"{kind}:{past}" if past else "actual",
        "as_installed": study.method.as_installed,
        "optimum": study.optimum,
        "seed": study.seed,
        "command": source.command,
        "source": source.digest(),
    }


def _cases(study: Study, parts: Sequence[Part], store: Store) -> Iterator[Row]:
    rows: dict[str, Row] = {}
    for block, jobs in parts:
        rows = {job.key: rows.get(job.key) or store.row(job.key) or {} for job, _ in jobs}
        (optimum, _), *others = ((rows[job.key], first) for job, first in jobs)
        if not (best := optimum.get("values")):
            warn(f"the optimum is left out for some cases: {optimum.get('problem')}")
        for (done, first), (arm, load) in zip(
            others, product(study.arms, study.loads), strict=True
        ):
            found = done.get("values")
            lost = unsolved(f"{done.get('problem')}; the same command tries again")
            for row, matrix in enumerate(block.matrices):
                demand = load * float(study.matrices.mbps[matrix].sum())
                for column, failure in enumerate(block.failures):
                    case = dict(
                        zip(VALUES, found[matrix - first][column] if found else lost, strict=True)
                    )
                    least, met = best[row][column] if best else None, None
                    if not case["problem"]:
                        met = min(100 * case["delivered_mbps"] / demand, 100) if demand else 100.0
                    yield case | {
                        "scheme": arm.label,
                        "matrix": matrix,
                        "load": load,
                        "failure": str(failure),
                        "probability": failure.probability,
                        "demand_mbps": demand,
                        "demand_met_percent": met,
                        "optimal_utilisation": None if least is None else load * least,
                    }


def _illustrate(study: Study, folder: Path, summary: Row, tally: Tally) -> None:
    from experiments.evaluation.report import write_report  # matplotlib is slow to import

    for case in tally.worst.values():
        if len(study.matrices.flows) <= MOST_FLOWS_IN_A_SCENARIO:
            with suppress(SwanbedError):  # as when nothing is sent
                write_scenario(study, case, folder)
    write_report(folder, summary, tally)
