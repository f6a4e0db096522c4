"""Conduct one experiment: its repeats, its data, its plot and its rows of the scorecard."""

import csv
import math
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from experiments import source
from experiments.batch.job import BatchError
from experiments.batch.runner import Batch
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Experiment, Trial, row_of
from experiments.papers.harness.phrases import Entry, how
from experiments.report import topology_figure
from experiments.report.plots import save
from topos.errors import SwanbedError


def run_experiment(experiment: Experiment, lab: Lab, batch: Batch, repeats: int) -> Entry:
    """Run an experiment's repeats, write its data and plot, and return its scorecard entry.

    A failure is recorded in the entry and not raised, unless it is a BatchError.
    """
    started, name = time.monotonic(), lab.folder.name
    labs = [
        replace(lab, repeat=repeat, runs=[]) for repeat in range(lab.repeat, lab.repeat + repeats)
    ]
    finished: dict[int, Trial] = {}
    data, error = Data(), None
    try:
        lab.folder.mkdir(exist_ok=True)
        (lab.folder / "error.txt").unlink(missing_ok=True)
        for repeat, trial in measured(experiment, labs, batch):
            finished[repeat] = trial
            rows = ((n, row) for n in sorted(finished) for row in finished[n].data)
            data = Data({"repeat": n - lab.repeat + 1, **row} for n, row in rows)
            _write_csv(lab.folder / "data.csv", data)
        _plot(f"{name}: {experiment.shows}", experiment, data, labs)
        if experiment.network:
            topology_figure.draw(experiment.network, lab.folder / "network.png")
    except BatchError:
        raise
    except Exception as raised:  # whatever breaks one experiment must not cost the others
        known = isinstance(raised, SwanbedError)
        error = str(raised) if known else f"{type(raised).__name__}: {raised}"
        if lab.folder.is_dir():
            (lab.folder / "error.txt").write_text(traceback.format_exc(), "utf-8")
    fidelity, trials = _fidelity(labs), [finished[repeat] for repeat in sorted(finished)]
    trusted, exact = error is None and fidelity != "degraded", experiment.repeats == 1
    return {
        "name": name,
        "method": source.digest(),
        "shows": experiment.shows,
        "claim": experiment.claim,
        "trace": lab.trace and lab.trace.name,
        "inputs": experiment.inputs,
        "mode": experiment.mode,
        "fidelity": fidelity,
        "error": error,
        "seconds": round(time.monotonic() - started, 1),
        "runs": [run for each in labs for run in each.runs],
        "rows": [row_of(each, trials, trusted, exact) for each in experiment.findings],
    }


def measured(
    experiment: Experiment, labs: Sequence[Lab], batch: Batch
) -> Iterator[tuple[int, Trial]]:
    """Yield each lab's repeat and trial. The jobs that all repeats list next run as one batch."""
    listings = {lab.repeat: _listing(experiment, lab) for lab in labs}
    listed = {repeat: next(listing) for repeat, listing in listings.items()}
    while listed:
        batch.run(job for jobs in listed.values() for job in jobs)
        for repeat in list(listed):
            rows = [batch.store.result(job.key) for job in listed.pop(repeat)]
            try:
                listed[repeat] = listings[repeat].send(rows)
            except StopIteration as end:
                yield repeat, end.value


def _listing(experiment: Experiment, lab: Lab) -> Listing[Trial]:
    yield []  # so that even an experiment with no jobs can be begun
    found = experiment.measure(lab)
    trial = found if isinstance(found, Trial) else (yield from found)
    for finding in experiment.findings:
        for key in (finding.key, finding.control[0]) if finding.control else (finding.key,):
            if not math.isfinite(trial.values.get(key, math.nan)):
                raise SwanbedError(f"no finite value was measured for {key!r}")
    return trial


def _fidelity(labs: Sequence[Lab]) -> str | None:
    """Whether the runs that were used are all "valid", else "degraded". None if there are none."""
    verdicts = {run["fidelity"] for lab in labs for run in lab.runs if run["used"]}
    if not verdicts:
        return None
    return "valid" if verdicts == {"valid"} else "degraded"


def _write_csv(path: Path, data: Data) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in data for key in row)))
        writer.writeheader()
        for row in data:
            writer.writerow({k: f"{v:.6g}" if isinstance(v, float) else v for k, v in row.items()})


def _plot(title: str, experiment: Experiment, data: Data, labs: Sequence[Lab]) -> None:
    lab, figure = labs[0], Figure((10, 4.5), layout="constrained")
    experiment.plot(figure, data)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_axisbelow(True)
        axes.grid(axis="y", alpha=0.25)
    mode = how(experiment.mode, "virtual" if lab.virtual else "real")
    notes = [mode, _fidelity(labs), "quick" if lab.quick else None]
    figure.suptitle(f"{title} ({', '.join(filter(None, notes))})")
    save(figure, *(lab.folder / f"plot.{suffix}" for suffix in ("png", "pdf", "svg")))
