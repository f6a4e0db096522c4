"""The folder of `reproduce`: a new one, or one that the same request has used before."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from experiments.recording.folder import check_free, claim
from experiments.sweep.store import Store, locked
from topos.errors import InputError

CELLS = "cells"
_REQUEST = f"{CELLS}/request.json"

Request = dict[str, Any]
"""All that decides the results. Where the cells run does not."""


def request_of(names: list[str], quick: bool, repeats: int | None, scale: float | None) -> Request:
    options = {"--quick": quick, "--repeats": repeats, "--scale": scale}
    return {"experiments": sorted(names), **options, "swanbed": metadata.version("swanbed")}


def resumes(out: Path | None, request: Request) -> bool:
    """False for a free folder. One that holds anything else is refused."""
    try:
        earlier = dict(json.loads((out / _REQUEST).read_bytes())) if out else None
    except (OSError, ValueError, TypeError):
        earlier = None
    if earlier is None:
        check_free(out)
        return False
    for key, value in request.items():
        if earlier.get(key) != value:
            raise InputError(
                f"{out} holds the results of another command (its {key}: "
                f"{json.dumps(earlier.get(key))}), and results are never overwritten: "
                "repeat that command to go on, or choose another --out"
            )
    return True


@contextmanager
def opened(out: Path | None, request: Request) -> Iterator[Store]:
    folder = out if out and resumes(out, request) else claim(out, "reproduce", "scorecard.json")
    with locked(Store(folder, CELLS), "reproduce") as store:
        store.write(_REQUEST, json.dumps(request).encode())
        yield store
