"""What goes wrong in the user's application, told with its file and line."""

import logging
import os
import sys
import threading
import time
import traceback
from pathlib import Path
from types import FrameType
from typing import Any

from controller.application.names import what_is_lacking
from controller.ipc.journal import Journal

LINES, MOST_BUSY, BUSY_S = 100_000, 50, 1.0
"""A call is endless after `MOST_BUSY` times so many lines, each time in under `BUSY_S`."""
MOST_WARNINGS = 20


def fail(problem: str) -> None:
    """End the process. The run's error is "the application", and then `problem`."""
    os.write(2, f"\n{problem}\n".encode(errors="replace"))
    os._exit(1)


def explained(error: BaseException, folder: Path) -> str:
    """An exception in one line, with the last place that it passed in the user's `folder`."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [(frame.filename, frame.lineno) for frame in frames]
    places += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
    own = [f" at {Path(file).name}:{line}" for file, line in places if Path(file).parent == folder]
    detail = " ".join((error.msg if isinstance(error, SyntaxError) else str(error)).split())[:300]
    raised = f"raised {type(error).__name__}{own[-1] if own else ''}"
    return ". ".join(
        filter(None, (f"{raised}: {detail}" if detail else raised, what_is_lacking(error)))
    )


class Warnings(logging.Handler):
    """Passes on each exception that os-ken logs and then carries on from, once for each place."""

    def __init__(self, journal: Journal, folder: Path) -> None:
        super().__init__(logging.ERROR)
        self._journal, self._folder, self._told = journal, folder, set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        """It is called within the `except` block that logs."""
        if record.name.startswith("os_ken") and (error := sys.exception()):
            self.warn(explained(error, self._folder))

    def warn(self, what: str) -> None:
        """Warn that the application did `what`, unless the part before any ": " has been told."""
        if (kind := what.partition(": ")[0]) not in self._told and len(self._told) < MOST_WARNINGS:
            self._told.add(kind)
            self._journal.write("warning", message=f"the application {what}", application=True)


class _Call:
    """Counts the user's lines in one call from os-ken. No timer would fire on a virtual clock."""

    def __init__(self) -> None:
        self._lines, self._busy, self._since = 0, 0, time.monotonic()

    def trace(self, frame: FrameType, event: str, _: object) -> Any:
        self._lines += 1
        if self._lines % LINES == 0:
            since, self._since = self._since, time.monotonic()
            self._busy = self._busy + 1 if self._since - since < BUSY_S else 0
            if self._busy >= MOST_BUSY:
                place = f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}"
                fail(f"is in an endless loop at {place}, after {LINES * MOST_BUSY:,} steps")
        return self.trace


def watch_for_endless_loops(folder: Path) -> None:
    """From now on, end the process if code from `folder` runs on and on without waiting."""
    own = f"{folder}{os.sep}"

    def on_call(frame: FrameType, *_: object) -> Any:
        if not frame.f_code.co_filename.startswith(own):
            return None
        return (frame.f_back and frame.f_back.f_trace) or _Call().trace

    threading.settrace(on_call)
    sys.settrace(on_call)
