"""One `swanbed reproduce`: its folder, and its experiments one after another."""

import json
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from experiments import source
from experiments.batch.runner import Batch
from experiments.batch.store import Store, free_name
from experiments.output import say
from experiments.papers.harness import scorecard
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Experiment
from experiments.papers.harness.phrases import Card
from experiments.papers.harness.run import run_experiment
from experiments.papers.harness.trace import Trace
from experiments.recording.folder import check_free, claim
from experiments.upgrade import upgrade
from topos.errors import InputError
from topos.overwriting import FOLDER_PICTURE, PAGE

CELLS = "cells"
_REQUEST = f"{CELLS}/request.json"
_OUTPUTS = {
    "scorecard.html": PAGE,
    "scorecard.md": rb"# Scorecard\s+`swanbed\b",
    "scorecard.json": rb'\{\s*"format": ',
    "*/data.csv": rb"repeat\b|\s*\Z",
    **dict.fromkeys(("*/plot.p[nd][gf]", "*/plot.svg", "*/network.png"), FOLDER_PICTURE),
}

Request = dict[str, Any]
"""The experiments and options of a command, by flag, which a resume must match."""


class Chosen(NamedTuple):
    """An experiment to run, and the trace to run it on, if any."""

    experiment: Experiment
    trace: Trace | None = None


def request_in(out: Path | None) -> Request | None:
    """Return the request of the command that began in `out`, or None if none did."""
    try:
        return upgrade("request", json.loads((out / _REQUEST).read_bytes())) if out else None
    except (OSError, ValueError, TypeError):
        return None


def check_folder(out: Path | None, request: Request) -> None:
    """Raise an InputError unless `out` is free, or holds an earlier start of this request."""
    if out is None or (earlier := request_in(out)) is None:
        return check_free(out)
    for key in request:
        if earlier.get(key) != request[key]:
            raise InputError(
                f"{out} holds the results of another command (its {key}: "
                f"{json.dumps(earlier.get(key))}), and results are never overwritten: "
                "repeat that command to go on, or choose another --out"
            )
    return Store(out, CELLS, "reproduce").check(_OUTPUTS)


def store_in(out: Path | None, request: Request) -> Store:
    """Create or resume the folder that `check_folder` has passed, and return its store."""
    if out is None or request_in(out) is None:
        out = claim(out, "reproduce", "scorecard.json")
    store = Store(out, CELLS, "reproduce")
    store.write(_REQUEST, json.dumps(request).encode())
    return store


def fill(
    card: Card, chosen: Mapping[str, Chosen], lab: Lab, batch: Batch, repeats: int | None
) -> None:
    """Run the experiments into `card`, each in a folder of its name under the lab's.

    The scorecard is written after each one, so that a kill leaves what is done.
    """
    if (stored := scorecard.stored(lab.folder)) and stored.get("method") == source.digest():
        card["started"], card["seconds"] = stored["started"], stored["seconds"]
    elif stored:
        _set_aside(lab.folder, [*chosen, *(f"scorecard.{kind}" for kind in ("html", "md", "json"))])
    began = time.monotonic() - card["seconds"]

    def write() -> None:
        card["seconds"] = round(time.monotonic() - began, 1)
        card["cells"] = {"ran": len(batch.ran), "skipped": len(batch.kept)}
        scorecard.write(card, lab.folder)

    try:
        for name, (experiment, trace) in chosen.items():
            write()
            say(f"{name}: {experiment.shows}")
            own = replace(lab, folder=lab.folder / name, trace=trace)
            count = repeats or (1 if lab.quick else experiment.repeats)
            card["experiments"].append(done := run_experiment(experiment, own, batch, count))
            if done["error"] is not None:
                say(f"  failed: {done['error']}")
        card["complete"] = True
    finally:
        write()


def _set_aside(folder: Path, names: list[str]) -> None:
    (earlier := free_name(folder, "earlier")).mkdir()
    say(f"Another version of swanbed made this scorecard. It moves to {earlier}.")
    for name in names:
        if (folder / name).exists():
            (folder / name).rename(earlier / name)
