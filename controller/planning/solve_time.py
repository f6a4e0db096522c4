"""The time that a run is charged for computing an allocation."""

import time
from collections.abc import Callable
from pathlib import Path

from controller.settings import SolveTime

MEASURED = "raw/solve_times.txt"
"""In a run's folder, a line of seconds for each measured allocation, so that it can be repeated."""


def stored_times(file: Path) -> tuple[float, ...]:
    """Return the seconds that a `SolveTimer` has kept in `file`."""
    return tuple(map(float, file.read_text().split())) if file.exists() else ()


class SolveTimer:
    """Times allocations on `stopwatch`, and keeps in `file` those times that may vary."""

    def __init__(
        self, file: Path | None = None, stopwatch: Callable[[], float] = time.perf_counter
    ) -> None:
        self._file, self._stopwatch = file, stopwatch

    def start(self, setting: SolveTime) -> Callable[[], float]:
        """Start timing. Returns the function that stops it, and gives the seconds to charge."""
        if isinstance(setting, float | int):
            return lambda: setting
        began_s = self._stopwatch()
        return lambda: self._kept(self._stopwatch() - began_s, setting)

    def _kept(self, took_s: float, given: str | tuple[float, ...]) -> float:
        assert self._file
        done = len(stored_times(self._file))  # a backup controller goes on with the count
        if isinstance(given, tuple) and done < len(given):
            took_s = given[done]
        with self._file.open("a") as file:
            print(took_s := round(took_s, 6), file=file)
        return took_s
