"""os-ken's `hub`, with the behaviour of the green threads that Ryu's applications count on.

os-ken 5 has real threads, which it can neither time out nor kill. Here both happen where they did
in Ryu: when the thread next sleeps or waits.
"""

import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Self
from weakref import WeakKeyDictionary

from os_ken.lib import hub

started = threading.Event()
"""Set once every application is made. One may start a thread before it has its attributes."""


class _Task:
    def __init__(self) -> None:
        self.wake = threading.Event()
        self.killed = False
        self.timeouts: list[Timeout] = []


_tasks: WeakKeyDictionary[threading.Thread, _Task] = WeakKeyDictionary()


def _task_of(thread: threading.Thread | None = None) -> _Task:
    return _tasks.setdefault(thread or threading.current_thread(), _Task())


def _block(done: Callable[[], bool], seconds: float | None) -> None:
    task, end = _task_of(), time.monotonic() + (math.inf if seconds is None else seconds)
    while True:
        task.wake.clear()
        if task.killed:
            raise hub.TaskExit
        if done():
            return
        now = time.monotonic()
        for timeout in [each for each in task.timeouts if each.end <= now]:
            timeout.cancel()
            raise timeout if isinstance(timeout.exception, bool | None) else timeout.exception
        if end <= now:
            return
        until = min([end, *(timeout.end for timeout in task.timeouts)])
        task.wake.wait(None if math.isinf(until) else until - now)


class Timeout(BaseException):
    """Raised in the thread that made it, after `seconds`, unless it is cancelled."""

    def __init__(self, seconds: float | None = None, exception: Any = None) -> None:
        self.seconds, self.exception = seconds, exception
        self.end = time.monotonic() + (math.inf if seconds is None else seconds)
        self._pending = _task_of().timeouts
        self._pending.append(self)

    def cancel(self) -> None:
        """Let it never be raised."""
        if self in self._pending:
            self._pending.remove(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: object, *__: object) -> bool:
        self.cancel()
        return error is self and self.exception is False


class Event:
    """A flag for which threads can wait."""

    def __init__(self) -> None:
        self._is_set = False
        self._waiting: list[_Task] = []

    def is_set(self) -> bool:
        """Whether the flag is set."""
        return self._is_set

    def set(self) -> None:
        """Set the flag, and wake all who wait."""
        self._is_set = True
        for task in list(self._waiting):
            task.wake.set()

    def clear(self) -> None:
        """Clear the flag."""
        self._is_set = False

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the flag, for at most so many seconds. Returns whether it is set."""
        self._waiting.append(task := _task_of())
        try:
            _block(self.is_set, timeout)
        finally:
            self._waiting.remove(task)
        return self._is_set


def _sleep(seconds: float = 0) -> None:
    _block(lambda: False, max(seconds, 1e-6))


def _kill(thread: threading.Thread) -> None:
    if isinstance(thread, threading.Timer):
        thread.cancel()
    (task := _task_of(thread)).killed = True
    task.wake.set()


def _spawn(function: Callable[..., object], *args: Any, **kwargs: Any) -> threading.Thread:
    def run(*args: Any, **kwargs: Any) -> None:
        started.wait()
        _sleep(1e-4)  # its maker goes on first
        function(*args, **kwargs)

    thread: threading.Thread = hub.HubThread(run, args, kwargs)
    thread.start()
    return thread


def mend() -> None:
    """Put these in place of os-ken's own, before any application is imported."""
    hub.Timeout, hub.Event, hub.sleep, hub.kill, hub.spawn = Timeout, Event, _sleep, _kill, _spawn
    sys.setswitchinterval(1)  # a green thread runs until it waits, so applications have no locks
