"""`swanbed reproduce`: the papers' experiments beside the papers' values."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from experiments.batch.runner import Batch, check_workers
from experiments.emulation.clock import why_not_virtual
from experiments.output import print_json, say, stdout, warn
from experiments.papers.harness import phrases, programme, scorecard
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.phrases import Card
from experiments.papers.harness.programme import Chosen
from experiments.papers.harness.trace import Trace, read_trace
from experiments.papers.table import EXPERIMENTS, experiment_of
from swanbed.display.terminal import progress, table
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
    check_workers(scheduler, workers)
    trace = _read_trace(traffic, traffic_unit)
    chosen = choose(names, trace)
    emulated = [each.experiment.mode == "emulated" for each in chosen.values()]
    emulating_here = any(emulated) and scheduler is None
    if clock in (None, "auto"):
        earlier = programme.request_in(out)
        clock = earlier["--clock"] if earlier else _default_clock(emulating_here)
    check_workers(scheduler, workers, real_clock=all(emulated) and clock == "real")
    request = {"experiments": sorted(chosen), "--quick": quick, "--repeats": repeats}
    request |= {"--scale": scale, "--clock": clock, "--traffic": trace and trace.digest}
    programme.check_folder(out, request)
    if emulating_here:
        get_ready(clock == "virtual")
    card = scorecard.new_card(shlex.join(["swanbed", *sys.argv[1:]]), quick)
    card["scheduler"], card["clock"] = scheduler, clock
    store = programme.store_in(out, request)
    with progress("jobs") as on_progress, Batch(store, scheduler, workers, on_progress) as batch:
        lab = Lab(store.folder, quick, scale=scale, virtual=clock == "virtual")
        try:
            programme.fill(card, chosen, lab, batch, repeats)
        finally:
            if not card["complete"] and out is None:
                say(f"To go on, give the same command with --out {shlex.quote(str(lab.folder))}")
    _report(card, lab.folder, as_json)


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
        notes = ", ".join(
            filter(None, (phrases.how(each["mode"], card["clock"]), each["fidelity"], failed))
        )
        rows = [[str(n), *phrases.cells(row)] for n, row in enumerate(each["rows"], 1)]
        stdout().print("", table(f"{each['name']} ({notes})", ("", *phrases.HEADINGS), (), rows))
        for which, reason in phrases.reasons(each):
            stdout().print(f"{which}: {reason}", markup=False)
    if card["cells"]["skipped"]:
        stdout().print("\n{ran} jobs run now, {skipped} kept from before.".format(**card["cells"]))
    stdout().print(f"\nScorecard, data and plots: {folder}", soft_wrap=True)
    if (page := folder / "scorecard.html").is_file():
        stdout().print(f"The page to open: {page}", soft_wrap=True)
