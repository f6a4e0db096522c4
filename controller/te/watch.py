"""One time limit for a computation of several parts, and news of how far it has come."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from controller.te.model import SolverError

T = TypeVar("T")

Listener = Callable[[str, float], None]
"""Is told what is being done, such as "finding tunnels", and the share of it that is done."""


class Watch(NamedTuple):
    """A time limit, its end as a `time.monotonic()` value, and who is told of progress."""

    limit_s: float
    deadline: float
    listener: Listener


current: ContextVar[Watch | None] = ContextVar("watch", default=None)
"""The watch of the innermost `watched` block, if there is one."""


@contextmanager
def watched(limit_s: float, listener: Listener = lambda work, done: None) -> Iterator[None]:
    """Give all that is computed within the block `limit_s` seconds together."""
    token = current.set(Watch(limit_s, time.monotonic() + limit_s, listener))
    try:
        yield
    finally:
        current.reset(token)


def tell(work: str, done: float) -> None:
    """Say which share of `work` is done."""
    if watch := current.get():
        watch.listener(work, done)


def report(work: str, done: float) -> None:
    """As `tell`, for work with no deadline of its own. Raises SolverError if the time is up."""
    if (watch := current.get()) and time.monotonic() > watch.deadline:
        raise SolverError(
            f"the time limit of {watch.limit_s:g} s ended while {work}, at {done:.0%}; "
            "try fewer tunnels or a longer limit"
        )
    tell(work, done)


def reporting(work: str, items: Collection[T]) -> Iterator[T]:
    """Yield the items, and `report` before each."""
    for number, item in enumerate(items):
        report(work, number / len(items))
        yield item
