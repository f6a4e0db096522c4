"""A time limit that also holds for a user's own Python."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from controller.te.model import SolverError
from controller.te.watch import Deadline, watched

SCHEME_S = 60.0  # for one answer of a user's scheme, as for one of our own solvers


class Overdue(SolverError):
    """The block did not end in time."""


class _Interruption(BaseException):
    """Not an Exception, so that the user's code does not catch it."""


def raise_in(thread: int, kind: type[BaseException]) -> None:
    """Have another thread raise an exception, as soon as it next runs Python."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(kind))


@contextmanager
def limited(seconds: float, wall_s: float | None = None) -> Iterator[None]:
    """Raise `Overdue` in the block after so much CPU time, or as `Deadline.after` says.

    A call into compiled code finishes first.
    """
    thread, ended = threading.get_ident(), threading.Event()
    # Only the main thread can be woken from a sleep, and only by a signal.
    by_signal = threading.current_thread() is threading.main_thread() and hasattr(
        signal, "pthread_kill"
    )

    def overdue(*_: object) -> None:
        raise _Interruption

    def interrupt(deadline: Deadline) -> None:
        while (left_s := deadline.left_s()) > 0:
            if ended.wait(max(left_s, 0.01)):
                return
        if by_signal:
            signal.pthread_kill(thread, signal.SIGUSR1)
        else:
            raise_in(thread, _Interruption)

    before = signal.signal(signal.SIGUSR1, overdue) if by_signal else None
    try:
        with watched(seconds, wall_s=wall_s) as deadline:
            timer = threading.Thread(target=interrupt, args=[deadline], daemon=True)
            timer.start()
            try:
                yield
            finally:
                ended.set()
                timer.join()  # so that an interruption that is on its way arrives here
    except _Interruption:
        raise Overdue(f"no answer in {seconds:g} s, which is the time limit") from None
    finally:
        if by_signal:
            signal.signal(signal.SIGUSR1, before or signal.SIG_DFL)
