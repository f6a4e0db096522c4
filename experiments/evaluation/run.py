"""Compute what an evaluation's folder lacks, and write its table, summary and report."""

import csv
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING

from experiments import extras, shown
from experiments.evaluation import tables
from experiments.evaluation.jobs import CASES_A_JOB, VALUES, Job, Part, parts_of, perform
from experiments.evaluation.scenarios import scenario_of, write_scenario
from experiments.evaluation.study import Study
from experiments.evaluation.tally import Tally
from experiments.garbage import collecting_seldom
from experiments.loader.consent import in_words
from experiments.scenario import Scenario
from experiments.sweep import launch
from experiments.sweep.model import Row
from experiments.sweep.store import Store, locked
from topos.errors import InputError, SwanbedError
from topos.overwriting import FOLDER_PICTURE, PAGE, check_outputs
from topos.text import as_text, from_text

if TYPE_CHECKING:
    import pandas as pd

TABLE, ROWS = "cases.csv", "evaluation-rows"
COLUMNS = (
    *("scheme", "matrix", "load", "failure", "probability", "demand_mbps", "delivered_mbps"),
    *("demand_met_percent", "max_utilisation", "optimal_utilisation", "mean_delay_ms", "stretch"),
    *("churn", "rules", "solve_seconds", "problem"),
)
_PLOTS = ("utilisation", "demand-met", "stretch", "churn", "solver-time", "availability")
_OUTPUTS = {
    TABLE: rb"scheme,matrix,load,failure,probability,",
    "summary.json": rb'\{\s*"mode": "simulated",.*"probability_covered"',
    "report.html": PAGE,
    **{f"{name}.pdf": FOLDER_PICTURE for name in _PLOTS},
}
CLUSTER_FROM = 10_000
"""With fewer cases left than this, starting workers costs more than it saves."""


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

        texts = dict.fromkeys(("scheme", "failure", "problem"), from_text)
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
        with (self.folder / TABLE).open(encoding="utf-8", newline="") as file:
            case = next(islice(csv.DictReader(file), row, None))
        names = {key: from_text(case[key]) for key in ("scheme", "failure")}
        return {**names, "matrix": int(case["matrix"]), "load": float(case["load"]), "row": row}


def run_study(
    study: Study,
    folder: Path | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Evaluation:
    """Evaluate into `folder`, keeping the jobs that it has. By default the same study resumes."""
    launch.check_flags(scheduler, workers)
    parts = list(parts_of(study))
    jobs = {key: job for part in parts for key, job in part.jobs.items()}
    folder = folder or _usual_folder(study, jobs)
    used = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    if used and not (folder / ROWS).is_dir():
        raise InputError(f"{folder} is in use, and is not an evaluation's: choose another --out")
    check_outputs(folder, _OUTPUTS)
    with locked(Store(folder, ROWS), "evaluation") as store, collecting_seldom():
        missing = {key: job for key, job in jobs.items() if not store.finished(key)}
        done = len(jobs) - len(missing)
        on_progress(done, len(jobs))
        for count, (key, row) in enumerate(_completed(study, missing, scheduler, workers), 1):
            store.keep(key, row)
            on_progress(done + count, len(jobs))
        tally = Tally(study)
        draft = folder / f"{TABLE}.new"
        with draft.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(COLUMNS)
            for case in _cases(study, parts, store):
                tally.add(case)
                writer.writerow(_written(case, name) for name in COLUMNS)
        draft.replace(folder / TABLE)
        summary = tally.summary() | {"jobs": len(jobs), "jobs_kept": done}
        store.write("summary.json", json.dumps(summary, indent=2).encode())
        _illustrate(study, folder, summary, tally)
    return Evaluation(folder, summary, study)


def _usual_folder(study: Study, jobs: Mapping[str, Job]) -> Path:
    name = "".join(c if c.isalnum() else "-" for c in study.topology.name)[:40]
    return Path(
        "runs", f"{name}-evaluation-{hashlib.sha256(' '.join(jobs).encode()).hexdigest()[:8]}"
    )


def _completed(
    study: Study, jobs: Mapping[str, Job], scheduler: str | None, workers: int | None
) -> Iterator[tuple[str, Row]]:
    left = sum(len(job.block.matrices) * len(job.block.failures) for job in jobs.values())
    count = workers or (launch.cores() if left >= CLUSTER_FROM and extras.obtain("sweep") else 1)
    if not jobs or (scheduler is None and count == 1):
        yield from ((key, perform(job)) for key, job in jobs.items())
        return
    launch.require_dask("--scheduler and --workers need")
    from experiments.sweep import cluster

    with cluster.connected(scheduler, min(count, len(jobs))) as client:
        cluster.check_workers(client, simulate=True)
        timeout_s = 600 + study.time_limit_s * (CASES_A_JOB + 1)
        yield from cluster.completed(client, jobs, timeout_s, perform)


def _cases(study: Study, parts: Sequence[Part], store: Store) -> Iterator[Row]:
    for part in parts:
        block, (optimum, *others) = part.block, part.jobs
        best = (store.finished(optimum) or {}).get("values")
        for key, (arm, load) in zip(others, product(study.arms, study.loads), strict=True):
            found = (store.finished(key) or {}).get("values")
            lost = [*[None] * (len(VALUES) - 1), "its worker died; the same command tries again"]
            for row, matrix in enumerate(block.matrices):
                demand = load * float(study.matrices.mbps[matrix].sum())
                for column, failure in enumerate(block.failures):
                    case: Row = dict(
                        zip(VALUES, found[row][column] if found else lost, strict=True)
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


def _written(case: Row, column: str) -> object:
    if isinstance(value := case[column], str):
        return as_text(value)
    return f"{value:.9g}" if isinstance(value, float) and column != "load" else value


def _illustrate(study: Study, folder: Path, summary: Row, tally: Tally) -> None:
    from experiments.evaluation.report import write_report  # matplotlib is slow to import

    worst, own = {}, {arm.label for arm in study.arms if in_words([arm.control.scheme])}
    for scheme, case in tally.worst.items():
        with suppress(SwanbedError):  # as when nothing is sent
            file, flags = write_scenario(study, case, folder), ["--allow-code"] * (scheme in own)
            worst[scheme] = ["swanbed", "run", str(file), "--clock", "virtual", *flags]
    write_report(folder, summary, tally, worst)
