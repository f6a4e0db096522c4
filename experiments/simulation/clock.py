"""Simulated time."""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import count
from math import inf


class Clock:
    """What is due at the same time happens in the order in which it was asked for."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self._due: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()

    @property
    def next_s(self) -> float:
        """When the next action is due; infinite if there is none."""
        return self._due[0][0] if self._due else inf

    def at(self, time_s: float, action: Callable[[], object]) -> None:
        """Call `action` at a time, which is rounded to a microsecond."""
        heappush(self._due, (round(time_s, 6), next(self._order), action))

    def after(self, delay_s: float, action: Callable[[], object]) -> None:
        """Call `action` once `delay_s` has passed."""
        self.at(self.now_s + delay_s, action)

    def spawn(self, process: Iterator[float]) -> None:
        """Run a generator that yields the seconds that it waits."""
        if (delay_s := next(process, None)) is not None:
            self.after(delay_s, lambda: self.spawn(process))

    def run_due(self) -> None:
        """Call every action whose time has come, and those that they add for now."""
        while self.next_s <= self.now_s:
            heappop(self._due)[2]()
