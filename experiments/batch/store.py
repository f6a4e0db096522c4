"""A batch's folder: a file for each job that has ended, and one client at a time."""

import io
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from experiments import archive
from experiments.batch.job import Job, Row, failure
from experiments.output import warn
from experiments.recording.folder import chown_to_sudo_user
from topos.errors import InputError, SwanbedError
from topos.overwriting import check_outputs, replacing

KEY_FILE = "job-key"
"""In a job's folder of results: whose it is, since another job may later take the same name."""


@dataclass(frozen=True)
class Store:
    """The folder of one `command`, which keeps each job's row as a JSON file under `rows`."""

    folder: Path
    rows: str
    command: str

    def check(self, outputs: Mapping[str, bytes]) -> None:
        """Raise an InputError unless the folder is new, empty, or one that `command` has made.

        `outputs` has the marks of the files that will be replaced.
        """
        used = self.folder.exists() and (not self.folder.is_dir() or any(self.folder.iterdir()))
        if used and not (self.folder / self.rows).is_dir():
            raise InputError(
                f"{self.folder} is in use, and `{self.command}` did not make it: "
                "choose another --out"
            )
        check_outputs(self.folder, outputs)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Create the folder, and keep other commands out of it for the length of the block."""
        rows = self.folder / self.rows
        new = [path for path in (rows, *rows.parents) if not path.exists()]
        lock = FileLock(rows / "lock")
        try:
            rows.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"another `{self.command}` is running in {self.folder}: wait for it, "
                "or choose another --out"
            ) from None
        except OSError as error:
            raise InputError(
                f"cannot use {self.folder}: {error.strerror}. Choose another --out"
            ) from None
        try:
            chown_to_sudo_user([*new, rows / "lock"])
            yield
        finally:
            lock.release()

    def row(self, key: str) -> Row | None:
        """Return the row that is kept for `key`, or None if it is missing or damaged."""
        file = self.folder / self.rows / f"{key}.json"
        try:
            row: Row = json.loads(file.read_bytes())
            marks = (self.folder / name / KEY_FILE for name in row.get("folders", ()))
            return row if row["status"] and all(m.read_text() == key for m in marks) else None
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, AttributeError):
            warn(f"{file} is damaged, so its job is done again")
            return None

    def is_done(self, key: str) -> bool:
        """Whether the job has ended, and not by failing."""
        return (row := self.row(key)) is not None and row["status"] != "failed"

    def result(self, key: str) -> Row:
        """Return the row of a job that has been run. Raises a SwanbedError if it failed."""
        row = self.row(key) or failure(f"a result has been removed from {self.folder}")
        if row["status"] == "failed":
            error = SwanbedError(row["problem"])
            error.add_note(f"In the job:\n{row.get('traceback', 'no traceback')}")
            raise error
        return row

    def keep(self, job: Job, row: Row) -> None:
        """Save a job's row in place of any earlier one, and unpack its files."""
        if job.keep_in is not None:
            row["folders"] = self._unpack(row.pop("files", None), job.keep_in, job.key)
        self.write(f"{self.rows}/{job.key}.json", json.dumps(row).encode())

    def write(self, name: str, data: bytes) -> None:
        """Write the folder's file `name` whole or not at all, even if the power fails."""
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.folder / name) as draft, draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            chown_to_sudo_user([draft])

    def _unpack(self, files: bytes | None, place: str, key: str) -> list[str]:
        (home := self.folder / place).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=home) as scratch:
            if files:
                archive.unpack(io.BytesIO(files), Path(scratch))
            for folder in (folders := sorted(Path(scratch).iterdir())):
                (folder / KEY_FILE).write_text(key)
                chown_to_sudo_user([home, folder, *folder.rglob("*")])
                if (taken := home / folder.name).exists():
                    taken.rename(free_name(home, f"{folder.name}-earlier"))
                folder.rename(taken)
        return [f"{place}/{folder.name}" for folder in folders]


def free_name(folder: Path, stem: str) -> Path:
    """Return the first of `stem-1`, `stem-2` and so on that `folder` does not hold."""
    return next(path for n in count(1) if not (path := folder / f"{stem}-{n}").exists())
