"""`swanbed reproduce`: the papers' experiments beside the papers' values."""

import shlex
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from experiments import extras
from experiments.emulation.clock import why_not_virtual
from experiments.output import print_json, say, stdout, warn
from experiments.papers.harness import phrases, resume, scorecard
from experiments.papers.harness.executor import CellRunner
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.phrases import Card
from experiments.papers.harness.programme import Chosen, fill
from experiments.papers.harness.trace import Trace, read_trace
from experiments.papers.table import EXPERIMENTS, experiment_of
from experiments.sweep import launch
from swanbed.display.terminal import table
from swanbed.privileges import get_ready
from topos.errors import InputError, SwanbedError


def list_experiments(as_json: bool) -> None:
    """Print each paper experiment's name, how it is run, and what it shows."""
    rows = [(name, (each := experiment_of(name)).mode, each.shows) for name in EXPERIMENTS]
    if as_json:
        print_json([{"name": name, "mode": mode, "shows": shows} for name, mode, shows in rows])
    else:
        stdout().print(table("Experiments", ("name", "how", "shows"), (), rows))


def choose(names: Sequence[str], trace: Trace | None) -> dict[str, Chosen]:
    """Return what to run, by its name in the scorecard. No `names` means every experiment.

    Named experiments use the trace in place of synthetic traffic. The whole scorecard has both.
    """
    named = {name: experiment_of(name) for name in names or EXPERIMENTS}
    traced = {
        name: Chosen(each, trace) for name, each in named.items() if trace and each.takes_trace
    }
    if trace and not traced:
        able = ", ".join(name for name in EXPERIMENTS if experiment_of(name).takes_trace)
        raise InputError(f"none of these experiments uses --traffic. Those that do are {able}")
    if not names:
        traced = {f"{name}-trace": each for name, each in traced.items()}
    return {name: Chosen(each) for name, each in named.items()} | traced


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
    traffic: Path | None = None,
    traffic_unit: str | None = None,
) -> None:
    """Run the experiments in `names`, or all if it is empty, and print their scorecard."""
    launch.check_flags(scheduler, workers)
    trace = _read_trace(traffic, traffic_unit)
    chosen = choose(names, trace)
    emulated = [each.experiment.mode == "emulated" for each in chosen.values()]
    clock = None if clock == "auto" else clock
    clock = clock or resume.clock_of(out) or _default_clock(any(emulated) and scheduler is None)
    virtual = clock == "virtual"
    if all(emulated) and not virtual:
        launch.check_one_worker(workers)
    request = resume.request_of(list(chosen), quick, repeats, scale, virtual, trace)
    stored = scorecard.stored(out) if resume.resumes(out, request) and out else None
    if out and stored and resume.inherited(stored).keys() == chosen.keys():
        say("An earlier release made this scorecard. For today's methods, choose another --out.")
        stored["cells"] = {"ran": 0, "skipped": sum(stored.get("cells", {}).values())}
        return _report(stored, out, as_json)
    if scheduler is not None or (workers or 1) > 1:
        launch.require_dask("--scheduler and --workers need")
    elif virtual and any(emulated) and not workers and not extras.obtain("sweep"):
        warn(extras.how_to_install("sweep", "running on every core needs Dask"))
    if any(emulated) and scheduler is None:
        get_ready(virtual)
    card = scorecard.new_card(shlex.join(["swanbed", *sys.argv[1:]]), quick)
    card["scheduler"], card["clock"] = scheduler, clock
    bench = CellRunner(None, scheduler, workers or (launch.cores() if launch.has_dask() else 1))
    bench.virtual = virtual
    with ExitStack() as stack:
        stack.callback(bench.close)
        if scheduler is not None:
            bench.connect(any(emulated))
        bench.store = stack.enter_context(resume.opened(out, request))
        folder = bench.store.folder
        try:
            fill(card, chosen, Lab(folder, quick, scale=scale, say=say, bench=bench), repeats)
        finally:
            if not card["complete"] and out is None:
                say(f"To go on, give the same command with --out {shlex.quote(str(folder))}")
    return _report(card, folder, as_json)


def _read_trace(traffic: Path | None, unit: str | None) -> Trace | None:
    if traffic is None:
        if unit is not None:
            raise InputError("--traffic-unit is the unit of a trace, so give --traffic FILE too")
        return None
    return read_trace(traffic, unit)


def _default_clock(emulating_here: bool) -> str:
    """Choose the virtual clock if it is needed and available. A cluster's machines are unknown."""
    if not emulating_here:
        return "real"
    if why := why_not_virtual():
        warn(f"the emulated experiments will use the real clock, at low rates, because {why}")
    return "real" if why else "virtual"


def _report(card: Card, folder: Path, as_json: bool) -> None:
    """Print the scorecard, and raise SwanbedError if an experiment failed."""
    if as_json:
        print_json(card)
    else:
        _show(card, folder)
    if failed := [each["name"] for each in card["experiments"] if each["error"] is not None]:
        raise SwanbedError(f"{', '.join(failed)} failed; see {folder / 'scorecard.md'}")


def _show(card: Card, folder: Path) -> None:
    for each in card["experiments"]:
        failed = None if each["error"] is None else "failed"
        notes = ", ".join(filter(None, (phrases.how(card, each), each["fidelity"], failed)))
        rows = [[str(n), *phrases.cells(row)] for n, row in enumerate(each["rows"], 1)]
        stdout().print("", table(f"{each['name']} ({notes})", ("", *phrases.HEADINGS), (), rows))
        for which, reason in phrases.reasons(each):
            stdout().print(f"{which}: {reason}", markup=False)
    if card["cells"]["skipped"]:
        stdout().print("\n{ran} cells run now, {skipped} kept from before.".format(**card["cells"]))
    stdout().print(f"\nScorecard, data and plots: {folder}", soft_wrap=True)
    if (page := folder / "scorecard.html").is_file():
        stdout().print(f"The page to open: {page}", soft_wrap=True)
