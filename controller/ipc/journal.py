"""What the control plane did and when, one JSON object a line."""

import json
import time
from pathlib import Path
from typing import Any

from controller.ipc.records import Record


class Journal:
    """A log file that several processes may write at once, since each line is a single append."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._read_to = 0

    def write(self, kind: str, **details: Any) -> None:
        """Append a record of `kind` with these details, stamped with `time.monotonic()`."""
        line = json.dumps({"clock": time.monotonic(), "kind": kind, **details}, allow_nan=False)
        with self._path.open("ab", buffering=0) as file:
            file.write(line.encode() + b"\n")

    def news(self) -> list[Record]:
        """Return the records that were written since the last call."""
        try:
            with self._path.open("rb") as file:
                file.seek(self._read_to)
                data = file.read()
        except FileNotFoundError:
            return []
        whole = data[: data.rfind(b"\n") + 1]
        self._read_to += len(whole)
        return [json.loads(line) for line in whole.splitlines()]
