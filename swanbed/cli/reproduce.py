"""`swanbed reproduce`: the papers' experiments beside the papers' values."""

import shlex
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from experiments import extras
from experiments.output import print_json, say, stdout, warn
from experiments.papers.harness import resume, scorecard
from experiments.papers.harness.executor import CellRunner
from experiments.papers.harness.lab import Lab, Shared
from experiments.papers.harness.run import run_experiment
from experiments.papers.table import EXPERIMENTS, experiment_of
from experiments.sweep import launch
from swanbed.display.terminal import table
from swanbed.privileges import get_ready
from topos.errors import SwanbedError


def list_experiments(as_json: bool) -> None:
    """Print each paper experiment's name, how it is run, and what it shows."""
    rows = [(name, (each := experiment_of(name)).mode, each.shows) for name in EXPERIMENTS]
    if as_json:
        print_json([{"name": name, "mode": mode, "shows": shows} for name, mode, shows in rows])
    else:
        stdout().print(table("Experiments", ("name", "how", "shows"), (), rows))


def reproduce(
    names: Sequence[str],
    quick: bool,
    repeats: int | None,
    out: Path | None,
    scale: float | None,
    as_json: bool,
    scheduler: str | None = None,
    workers: int | None = None,
    clock: str | None = None,
) -> None:
    """Run the experiments in `names`, or all if it is empty, and print their scorecard."""
    launch.check_flags(scheduler, workers)
    chosen = {name: experiment_of(name) for name in names or EXPERIMENTS}
    emulated = [experiment.mode == "emulated" for experiment in chosen.values()]
    virtual = clock == "virtual"
    if all(emulated) and not virtual:
        launch.check_one_worker(workers)
    request = resume.request_of(list(chosen), quick, repeats, scale, virtual)
    resume.resumes(out, request)
    if scheduler is not None or (workers or 1) > 1:
        launch.require_dask("--scheduler and --workers need")
    elif virtual and any(emulated) and not workers and not extras.obtain("sweep"):
        warn(extras.how_to_install("sweep", "running on every core needs Dask"))
    if any(emulated) and scheduler is None:
        get_ready(virtual)
    card = scorecard.new_card(shlex.join(["swanbed", *sys.argv[1:]]), quick)
    card["scheduler"], card["clock"] = scheduler, clock or "real"
    bench = CellRunner(None, scheduler, workers or (launch.cores() if launch.has_dask() else 1))
    bench.virtual = virtual
    shared: Shared = {}
    with ExitStack() as stack:
        stack.callback(bench.close)
        if scheduler is not None:
            bench.connect(any(emulated))
        bench.store = stack.enter_context(resume.opened(out, request))
        folder = bench.store.folder
        try:
            for name, experiment in chosen.items():
                scorecard.write(card, folder)  # so that a kill leaves what is done
                say(f"{name}: {experiment.shows}")
                lab = Lab(folder / name, quick, scale=scale, say=say, shared=shared, bench=bench)
                count = repeats or (1 if quick else experiment.repeats)
                card["experiments"].append(done := run_experiment(name, experiment, lab, count))
                if done["error"] is not None:
                    say(f"  failed: {done['error']}")
            card["complete"] = True
        finally:
            card["cells"] = {"ran": len(bench.ran), "skipped": len(bench.skipped)}
            scorecard.write(card, folder)
            if not card["complete"] and out is None:
                say(f"To go on, give the same command with --out {shlex.quote(str(folder))}")
    if as_json:
        print_json(card)
    else:
        _show(card, folder)
    if failed := [each["name"] for each in card["experiments"] if each["error"] is not None]:
        raise SwanbedError(f"{', '.join(failed)} failed; see {folder / 'scorecard.md'}")


def _show(card: scorecard.Card, folder: Path) -> None:
    headings = ("claim", "paper", "ours", "tolerance", "verdict")
    for each in card["experiments"]:
        notes = (
            scorecard.how(card, each),
            each["fidelity"],
            None if each["error"] is None else "failed",
        )
        title = f"{each['name']} ({', '.join(filter(None, notes))})"
        rows = [[row[key] for key in headings] for row in each["rows"]]
        stdout().print("", table(title, headings, (), rows))
    if card["cells"]["skipped"]:
        stdout().print("\n{ran} cells run now, {skipped} kept from before.".format(**card["cells"]))
    stdout().print(f"\nScorecard, data and plots: {folder}", soft_wrap=True)
