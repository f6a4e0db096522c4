"""Conduct one experiment: its repeats, its data, its plot and its rows of the scorecard."""

import csv
import math
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from experiments.papers.harness.cells import Cell, key_of
from experiments.papers.harness.executor import METHOD
from experiments.papers.harness.lab import CellsPending, Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial
from experiments.papers.harness.rows import row_of
from experiments.report import topology_figure
from experiments.report.plots import save
from experiments.sweep.model import ClusterError
from topos.errors import SwanbedError

ROUNDS = 8
"""The most batches of cells for one experiment. After that, each repeat runs its own cells."""


def run_experiment(name: str, experiment: Experiment, lab: Lab, repeats: int) -> dict[str, Any]:
    """Run an experiment's repeats, write its data and plot, and return its scorecard entry.

    A failure is recorded in the entry and not raised, unless it is a ClusterError.
    """
    started = time.monotonic()
    finished: dict[int, Trial] = {}
    data: Data = []
    error = None
    try:
        lab.folder.mkdir(exist_ok=True)
        (lab.folder / "error.txt").unlink(missing_ok=True)
        for repeat, trial in _trials(name, experiment, lab, repeats):
            finished[repeat] = trial
            data = [{"repeat": n, **row} for n in sorted(finished) for row in finished[n].data]
            _write_csv(lab.folder / "data.csv", data)
        _plot(f"{name}: {experiment.shows}", experiment, data, lab)
        if experiment.network:
            topology_figure.draw(experiment.network, lab.folder / "network.png")
    except ClusterError:
        raise
    except Exception as failure:  # whatever breaks one experiment must not cost the others
        known = isinstance(failure, SwanbedError)
        error = str(failure) if known else f"{type(failure).__name__}: {failure}"
        if lab.folder.is_dir():
            (lab.folder / "error.txt").write_text(traceback.format_exc(), "utf-8")
    fidelity, trials = _fidelity(lab), [finished[repeat] for repeat in sorted(finished)]
    trusted, exact = error is None and fidelity != "degraded", experiment.repeats == 1
    return {
        "name": name,
        "method": METHOD,
        "shows": experiment.shows,
        "claim": experiment.claim,
        "trace": lab.trace and lab.trace.name,
        "inputs": experiment.inputs,
        "mode": experiment.mode,
        "fidelity": fidelity,
        "error": error,
        "seconds": round(time.monotonic() - started, 1),
        "runs": lab.runs,
        "rows": [row_of(each, trials, trusted, exact) for each in experiment.findings],
    }


def _trials(
    name: str, experiment: Experiment, lab: Lab, repeats: int
) -> Iterator[tuple[int, Trial]]:
    """Yield each repeat as it ends. Cells that repeats wait for run in one batch between tries."""
    waiting = list(range(1, repeats + 1))
    for turn in range(ROUNDS + 1):
        wanted: list[Cell] = []
        for repeat in waiting.copy():
            repeat_lab = replace(lab, repeat=repeat, runs=[], gathering=turn < ROUNDS)
            try:
                trial = _trial(name, experiment, repeat_lab)
            except CellsPending as missing:
                wanted += missing.cells
                repeat_lab.runs.clear()
            else:
                waiting.remove(repeat)
                yield repeat, trial
            finally:
                lab.runs += repeat_lab.runs
        lab.run(wanted)


def _trial(name: str, experiment: Experiment, lab: Lab) -> Trial:
    """Measure one repeat, or load it. One with emulations is measured anew from its stored runs."""
    key = key_of(name, lab.repeat)
    if row := lab.bench.kept(key):
        return Trial(row["values"], row["data"])
    trial = experiment.measure(lab)
    _check(trial, experiment.findings)
    if not lab.runs:
        with suppress(TypeError):  # data that JSON cannot hold is computed again
            lab.bench.keep(key, {"status": "valid", "values": trial.values, "data": trial.data})
    return trial


def _check(trial: Trial, findings: Sequence[Finding]) -> None:
    for finding in findings:
        for key in (finding.key, *([finding.control.key] if finding.control else ())):
            if not math.isfinite(trial.values.get(key, math.nan)):
                raise SwanbedError(f"no finite value was measured for {key!r}")


def _fidelity(lab: Lab) -> str | None:
    """Whether the runs that were used are all "valid", else "degraded". None if there are none."""
    verdicts = {run["fidelity"] for run in lab.runs if run["used"]}
    if not verdicts:
        return None
    return "valid" if verdicts == {"valid"} else "degraded"


def _write_csv(path: Path, data: Data) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in data for key in row)))
        writer.writeheader()
        for row in data:
            writer.writerow({k: f"{v:.6g}" if isinstance(v, float) else v for k, v in row.items()})


def _plot(title: str, experiment: Experiment, data: Data, lab: Lab) -> None:
    figure = Figure((10, 4.5), layout="constrained")
    experiment.plot(figure, data)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_axisbelow(True)
        axes.grid(axis="y", alpha=0.25)
    virtual = lab.virtual and experiment.mode == "emulated"
    notes = [
        experiment.mode + " on the virtual clock" * virtual,
        _fidelity(lab),
        "quick" if lab.quick else None,
    ]
    figure.suptitle(f"{title} ({', '.join(filter(None, notes))})")
    save(figure, *(lab.folder / f"plot.{suffix}" for suffix in ("png", "pdf", "svg")))
