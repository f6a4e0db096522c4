"""Open the output folder of `swanbed reproduce`: a new one, or one to resume."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any

from experiments.papers.harness.executor import METHOD
from experiments.papers.harness.phrases import Card, Entry
from experiments.papers.harness.trace import Trace
from experiments.recording.folder import check_free, claim
from experiments.sweep.store import Store, locked
from topos.errors import InputError
from topos.overwriting import FOLDER_PICTURE, PAGE, check_outputs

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
"""Everything about a command that decides its results, which leaves out where it runs."""


def request_of(
    names: list[str],
    quick: bool,
    repeats: int | None,
    scale: float | None,
    virtual: bool = False,
    trace: Trace | None = None,
) -> Request:
    """Record the command's options and swanbed's version, which a resume must match."""
    options: Request = {"--quick": quick, "--repeats": repeats, "--scale": scale}
    if virtual:  # earlier releases stored no clock
        options["--clock"] = "virtual"
    if trace:
        options["--traffic"] = trace.digest
    return {"experiments": sorted(names), **options, "swanbed": metadata.version("swanbed")}


def _request_in(out: Path | None) -> Request | None:
    try:
        return dict(json.loads((out / _REQUEST).read_bytes())) if out else None
    except (OSError, ValueError, TypeError):
        return None


def clock_of(out: Path | None) -> str | None:
    """Return the clock of the command that began in `out`, or None if none did."""
    earlier = _request_in(out)
    return None if earlier is None else str(earlier.get("--clock", "real"))


def resumes(out: Path | None, request: Request) -> bool:
    """Whether `out` holds an earlier start of this request, rather than being free.

    Raises InputError if it holds anything else.
    """
    if (earlier := _request_in(out)) is None:
        check_free(out)
        return False
    for key in (*request, "--clock", "--traffic"):
        if earlier.get(key) != request.get(key):
            raise InputError(
                f"{out} holds the results of another command (its {key}: "
                f"{json.dumps(earlier.get(key))}), and results are never overwritten: "
                "repeat that command to go on, or choose another --out"
            )
    check_outputs(out or Path(), _OUTPUTS)
    return True


@contextmanager
def opened(out: Path | None, request: Request) -> Iterator[Store]:
    """Create or resume the output folder, and yield its store, locked against other commands."""
    folder = out if out and resumes(out, request) else claim(out, "reproduce", "scorecard.json")
    with locked(Store(folder, CELLS), "reproduce") as store:
        store.write(_REQUEST, json.dumps(request).encode())
        yield store


def inherited(card: Card | None) -> dict[str, Entry]:
    """Return, by name, the experiments that an earlier release finished. They stand as they are."""
    entries = card["experiments"] if card else []
    return {e["name"]: e for e in entries if e.get("method") != METHOD and e["error"] is None}


def set_aside(folder: Path) -> None:
    """Rename what an earlier release left of an unfinished experiment, so that nothing is lost."""
    if folder.exists():
        names = (f"{folder.name}-earlier{f'-{n}' * (n > 1)}" for n in count(1))
        folder.rename(next(new for new in map(folder.with_name, names) if not new.exists()))
