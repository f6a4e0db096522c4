"""A sweep's folder: a file for each run that has ended, and one client at a time."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from experiments.output import warn
from experiments.recording.folder import chown_to_sudo_user
from experiments.sweep.model import Row
from topos.errors import InputError
from topos.overwriting import FOLDER_PICTURE, check_outputs

ROWS, TABLE = "sweep-rows", "sweep.csv"
PLOTS = ("sweep.png", "sweep.pdf")
_OUTPUTS = {TABLE: rb"[^\n]*seed,repeat,mode,status,"} | dict.fromkeys(PLOTS, FOLDER_PICTURE)


@dataclass(frozen=True)
class Store:
    """A folder that keeps each run's row as a JSON file under `rows`, so work can resume."""

    folder: Path
    rows: str = ROWS

    def finished(self, key: str) -> Row | None:
        """Return the row kept for `key`, or None if its run is missing, failed or damaged."""
        file = self.folder / self.rows / f"{key}.json"
        try:
            row: Row = json.loads(file.read_bytes())
            return row if row["status"] in ("valid", "degraded") else None
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            warn(f"{file} is damaged, so its run is done again")
            return None

    def begun(self, key: str) -> bool:
        """Return whether any row is kept for `key`, even that of a failed run."""
        return (self.folder / self.rows / f"{key}.json").exists()

    def keep(self, key: str, row: Row) -> None:
        """Save `row` under `key`, in place of any earlier one."""
        self.write(f"{self.rows}/{key}.json", json.dumps(row).encode())

    def write(self, name: str, data: bytes) -> None:
        """Write the folder's file `name` whole or not at all, even if the power fails."""
        draft = self.folder / f"{name}.new"
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        chown_to_sudo_user([draft])
        draft.replace(self.folder / name)


def check_folder(folder: Path) -> None:
    """Raise an InputError unless `folder` is new, empty, or that of an earlier sweep."""
    used = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    if used and not (folder / ROWS).is_dir():
        raise InputError(f"{folder} is in use, and is not a sweep's folder: choose another --out")
    check_outputs(folder, _OUTPUTS)


@contextmanager
def claimed(folder: Path) -> Iterator[Store]:
    """Check and lock a sweep's folder for the length of the block, and yield its store."""
    check_folder(folder)
    with locked(Store(folder), "sweep") as store:
        yield store


@contextmanager
def locked(store: Store, command: str) -> Iterator[Store]:
    """Create and lock the store's folder. Raises InputError if another `command` holds it."""
    folder, rows = store.folder, store.folder / store.rows
    new = [path for path in (rows, *rows.parents) if not path.exists()]
    lock = FileLock(rows / "lock")
    try:
        rows.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"another {command} is running in {folder}: wait for it, or choose another --out"
        ) from None
    except OSError as error:
        raise InputError(f"cannot use {folder}: {error.strerror}. Choose another --out") from None
    try:
        chown_to_sudo_user([*new, rows / "lock"])
        yield store
    finally:
        lock.release()
