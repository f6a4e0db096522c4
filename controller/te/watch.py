"""One time limit for a computation of several parts, and news of how far it has come."""

import math
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from controller.te.model import SolverError

T = TypeVar("T")

Listener = Callable[[str, float], None]
"""Is told what is being done, such as "finding tunnels", and the share of it that is done."""


WALL_FACTOR = 10
"""Work that waits, and so uses no CPU, is stopped after this many times its limit."""


class Deadline(NamedTuple):
    """The end of a time limit. It counts CPU time, so that a busy machine fails nothing."""

    limit_s: float
    began_cpu_s: float
    began_s: float
    wall_s: float

    @classmethod
    def after(cls, limit_s: float, wall_s: float | None = None) -> "Deadline":
        """A limit that starts now. However little CPU is used, it ends after `wall_s`."""
        return cls(limit_s, time.process_time(), time.monotonic(), wall_s or WALL_FACTOR * limit_s)

    def left_s(self) -> float:
        """How long it will last at least. Work on several cores at once counts as on one."""
        passed_s = time.monotonic() - self.began_s
        used_s = min(time.process_time() - self.began_cpu_s, passed_s)
        return min(self.limit_s - used_s, self.wall_s - passed_s)


NO_LIMIT = Deadline(math.inf, 0, 0, math.inf)


class Watch(NamedTuple):
    """A time limit, and who is told of progress."""

    deadline: Deadline
    listener: Listener


current: ContextVar[Watch | None] = ContextVar("watch", default=None)
"""The watch of the innermost `watched` block, if there is one."""


@contextmanager
def watched(
    limit_s: float, listener: Listener = lambda work, done: None, wall_s: float | None = None
) -> Iterator[Deadline]:
    """Give all that is computed within the block `limit_s` seconds of CPU together."""
    token = current.set(Watch(deadline := Deadline.after(limit_s, wall_s), listener))
    try:
        yield deadline
    finally:
        current.reset(token)


def tell(work: str, done: float) -> None:
    """Say which share of `work` is done."""
    if watch := current.get():
        watch.listener(work, done)


def report(work: str, done: float) -> None:
    """As `tell`, for work with no deadline of its own. Raises SolverError if the time is up."""
    if (watch := current.get()) and watch.deadline.left_s() < 0:
        raise SolverError(
            f"the time limit of {watch.deadline.limit_s:g} s ended while {work}, at {done:.0%}; "
            "try fewer tunnels or a longer limit"
        )
    tell(work, done)


def reporting(work: str, items: Collection[T]) -> Iterator[T]:
    """Yield the items, and `report` before each."""
    for number, item in enumerate(items):
        report(work, number / len(items))
        yield item
