"""Ctrl-C and its like: which signals stop a run, and when they may."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
ECHO_S = 1.0  # signals this close count as one: sudo, timeout and users often send two


class Interrupted(KeyboardInterrupt):
    """A Ctrl-C whose message says where the run's partial results are."""


def _handled_by(handler: object) -> list[int]:
    """Return the stop signals with this handler; none off the main thread, which cannot set any."""
    if threading.current_thread() is not threading.main_thread():
        return []
    return [number for number in STOPS if signal.getsignal(number) is handler]


@contextmanager
def ending_as_ctrl_c() -> Iterator[None]:
    """SIGTERM and SIGHUP raise KeyboardInterrupt too, unless they are ignored, as under nohup."""
    numbers = _handled_by(signal.SIG_DFL)
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


class DeferredInterrupts:
    """A context manager that puts off Ctrl-C until its block ends, or a part is `released`."""

    def __init__(self) -> None:
        self.count = 0
        self._last = -math.inf
        self._released = self._waiting = False
        self._numbers = _handled_by(signal.default_int_handler)

    def __enter__(self) -> "DeferredInterrupts":
        for number in self._numbers:
            signal.signal(number, self._take)
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._numbers:
            signal.signal(number, signal.default_int_handler)
        self._deliver()

    @contextmanager
    def released(self) -> Iterator[None]:
        """Let Ctrl-C interrupt this inner block, starting with one that was put off."""
        try:
            self._released = True
            self._deliver()
            yield
        finally:
            self._released = False

    def _take(self, *_: object) -> None:
        if (now := time.monotonic()) - self._last > ECHO_S:
            self._last, self._waiting = now, True
            self.count += 1
            if self._released:
                self._deliver()

    def _deliver(self) -> None:
        if self._waiting:
            self._waiting = False
            raise KeyboardInterrupt
