"""Compute what an evaluation's folder lacks, and write its table, summary and report."""

import csv
import json
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING

from experiments import extras, shown
from experiments.batch.job import Row, key_of
from experiments.batch.runner import Batch, check_workers
from experiments.batch.store import Store
from experiments.bundle import bundle_of
from experiments.evaluation import tables
from experiments.evaluation.jobs import CASES_A_JOB, VALUES, Part, parts_of, unsolved
from experiments.evaluation.scenarios import scenario_of, write_scenario
from experiments.evaluation.study import Study
from experiments.evaluation.tally import Tally
from experiments.garbage import collecting_seldom
from experiments.loader.consent import in_words
from experiments.scenario import Scenario
from topos.errors import InputError, SwanbedError
from topos.overwriting import FOLDER_PICTURE, PAGE, replacing
from topos.text import as_text, from_text

if TYPE_CHECKING:
    import pandas as pd

TABLE, ROWS = "cases.csv", "evaluation-rows"
COLUMNS = (
    *("scheme", "matrix", "load", "failure", "probability", "demand_mbps", "delivered_mbps"),
    *("demand_met_percent", "max_utilisation", "optimal_utilisation", "mean_delay_ms", "stretch"),
    *("churn", "rules", "solve_seconds", "problem"),
)
_OUTPUTS = {
    TABLE: rb"scheme,matrix,load,failure,probability,",
    "summary.json": rb'\{\s*"mode": "simulated",.*"probability_covered"',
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
    check_workers(scheduler, workers)
    try:
        bundles = [bundle_of(arm.control.scheme) for arm in study.arms]
    except InputError:  # a function that cannot be sent can still run here
        if scheduler is not None or (workers or 1) > 1:
            raise
        bundles, workers = [None] * len(study.arms), 1
    parts = list(parts_of(study, bundles))
    jobs = [job for _, own in parts for job in own]
    name = "".join(c if c.isalnum() else "-" for c in study.topology.name)[:40]
    folder = folder or Path("runs", f"{name}-evaluation-{key_of([j.key for j in jobs])[:8]}")
    (store := Store(folder, ROWS, "evaluate")).check(_OUTPUTS)
    timeout_s = 600 + study.time_limit_s * (CASES_A_JOB + 1)
    with Batch(store, scheduler, workers, on_progress, timeout_s) as batch, collecting_seldom():
        batch.run(jobs)
        tally = Tally(study)
        with (
            replacing(folder / TABLE) as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.writer(file)
            writer.writerow(COLUMNS)
            for case in _cases(study, parts, store):
                tally.add(case)
                writer.writerow(_written(case, name) for name in COLUMNS)
        summary = tally.summary()
        summary |= {"jobs": len(batch.ran | batch.kept), "jobs_kept": len(batch.kept)}
        store.write("summary.json", json.dumps(summary, indent=2).encode())
        _illustrate(study, folder, summary, tally)
    return Evaluation(folder, summary, study)


def _cases(study: Study, parts: Sequence[Part], store: Store) -> Iterator[Row]:
    for block, jobs in parts:
        optimum, *others = (store.row(job.key) or {} for job in jobs)
        best = optimum.get("values")
        for done, (arm, load) in zip(others, product(study.arms, study.loads), strict=True):
            found = done.get("values")
            lost = unsolved(f"{done.get('problem')}; the same command tries again")
            for row, matrix in enumerate(block.matrices):
                demand = load * float(study.matrices.mbps[matrix].sum())
                for column, failure in enumerate(block.failures):
                    case = dict(zip(VALUES, found[row][column] if found else lost, strict=True))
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

    worst, own = [], {arm.label for arm in study.arms if in_words([arm.control.scheme])}
    for scheme, case in tally.worst.items():
        with suppress(SwanbedError):  # as when nothing is sent
            file = write_scenario(study, case, folder)
            flags = ["--allow-code"] if scheme in own else []
            command = shlex.join(["swanbed", "run", str(file), "--clock", "virtual", *flags])
            worst.append(case | {"command": command})
    write_report(folder, summary, tally, worst)
