"""`swanbed reproduce`: the papers' experiments beside the papers' values."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from experiments.output import print_json, say, warn
from swanbed.cli.arguments import AS_JSON, SCALE, SCHEDULER, WORKERS, clock_option, option
from topos.errors import InputError, SwanbedError


def reproduce(
    names: Annotated[
        list[str] | None, Argument(metavar="NAME...", help="Experiments, as --list names them.")
    ] = None,
    listed: bool = option("--list", "List the experiments."),
    everything: bool = option("--all", "Run every experiment."),
    quick: bool = option("--quick", "Shorter runs, and one repeat."),
    repeats: int | None = option(
        "N", "How many repeats. [default: the experiment's]", min=1, max=1000
    ),
    seed: int = option(
        "N", "The first repeat's seed. Each other takes the next.", default=1, min=1, max=10**6
    ),
    out: Path | None = option("DIR", "A new folder, or one to resume."),
    scale: float | None = SCALE,
    as_json: bool = AS_JSON,
    scheduler: str | None = SCHEDULER,
    workers: int | None = WORKERS,
    clock: str | None = clock_option("real or virtual. [default: virtual, where it is available]"),
    traffic: Path | None = option("FILE", "Measured matrices for SWAN's experiments."),
    traffic_unit: str | None = option("UNIT", "Of the numbers in --traffic, such as 100B/5min."),
) -> None:
    """Run the papers' experiments, and judge the papers' claims."""
    if [bool(names), listed, everything].count(True) != 1:
        raise InputError("give the names of experiments, or --all, or --list to see them")
    if traffic is None and traffic_unit is not None:
        raise InputError("--traffic-unit is the unit of a trace, so give --traffic FILE too")
    from experiments.batch.runner import Batch, check_workers
    from experiments.papers.harness import programme, scorecard
    from experiments.papers.harness.lab import Lab
    from experiments.papers.harness.trace import read_trace
    from experiments.papers.table import choose
    from swanbed.display.scorecard import list_experiments, show
    from swanbed.display.terminal import progress
    from swanbed.privileges import get_ready

    if listed:
        return list_experiments(as_json)
    check_workers(scheduler, workers)
    trace = read_trace(traffic, traffic_unit) if traffic else None
    chosen = choose(names or [], trace)
    emulated = [each.experiment.mode == "emulated" for each in chosen.values()]
    emulating_here = any(emulated) and scheduler is None
    if clock in (None, "auto"):
        earlier = programme.request_in(out)
        clock = earlier["--clock"] if earlier else _default_clock(emulating_here)
    check_workers(scheduler, workers, real_clock=all(emulated) and clock == "real")
    request = {"experiments": sorted(chosen), "--quick": quick, "--repeats": repeats}
    request |= {"--scale": scale, "--clock": clock, "--traffic": trace and trace.digest}
    request["--seed"] = seed
    programme.check_folder(out, request)
    if emulating_here:
        get_ready(clock == "virtual")
    card = scorecard.new_card(shlex.join(["swanbed", *sys.argv[1:]]), quick, seed)
    card["scheduler"], card["clock"] = scheduler, clock
    store = programme.store_in(out, request)
    with progress("jobs") as on_progress, Batch(store, scheduler, workers, on_progress) as batch:
        lab = Lab(store.folder, quick, seed, scale=scale, virtual=clock == "virtual")
        try:
            programme.fill(card, chosen, lab, batch, repeats)
        finally:
            if not card["complete"] and out is None:
                say(f"To go on, give the same command with --out {shlex.quote(str(lab.folder))}")
    if as_json:
        print_json(card)
    else:
        show(card, store.folder)
    if failed := [each["name"] for each in card["experiments"] if each["error"] is not None]:
        raise SwanbedError(f"{', '.join(failed)} failed; see {store.folder / 'scorecard.md'}")


def _default_clock(emulating_here: bool) -> str:
    """Choose the virtual clock if it is needed and available. A cluster's machines are unknown."""
    from experiments.emulation.clock import why_not_virtual

    if not emulating_here:
        return "real"
    if why := why_not_virtual():
        warn(f"the emulated experiments will use the real clock, at low rates, because {why}")
    return "real" if why else "virtual"
