"""Measuring stalls, waits for a CPU and memory, to tell whether the machine kept up."""

import contextlib
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path

BEAT_S = 0.01
STALL_S = 0.02  # the buckets and shapers make up for anything shorter


class Heartbeat:
    """Detects stalls of the machine with a thread that sleeps, and notes when it wakes late.

    It also times how long the switch daemon waits for a CPU, is stopped, or waits for a disk.
    """

    def __init__(self, switch_pid: int) -> None:
        self._stalls: list[float] = []
        self._switch_pid = switch_pid
        self._switch = os.open(f"/proc/{switch_pid}/task/{switch_pid}/stat", os.O_RDONLY)
        self._paused_s = 0.0  # in all
        self._longest_s = 0.0
        threading.Thread(target=self._beat, daemon=True).start()

    def take(self) -> dict[str, object]:
        """Return the daemon's totals, and the stalls and its longest pause since the last call."""
        stalls, self._stalls = self._stalls, []
        longest_s, self._longest_s = self._longest_s, 0.0
        return {
            "switch_waited_s": _waited_s(Path(f"/proc/{self._switch_pid}")),
            "stalls_s": [round(stall, 3) for stall in stalls],
            "switch_paused_s": round(self._paused_s, 3),
            "longest_pause_s": round(longest_s, 3),
        }

    def _beat(self) -> None:
        last, was_paused, pause_s = time.monotonic(), False, 0.0
        while True:
            time.sleep(BEAT_S)
            now, paused = time.monotonic(), self._switch_is_paused()
            if (late := now - last - BEAT_S) > STALL_S:
                self._stalls.append(late)
            if paused and was_paused:
                pause_s += now - last
                self._paused_s += now - last
                self._longest_s = max(self._longest_s, pause_s)
            else:
                pause_s = 0.0
            last, was_paused = now, paused

    def _switch_is_paused(self) -> bool:
        with contextlib.suppress(OSError):  # its death is for others to report
            return _state(os.pread(self._switch, 64, 0)) in (b"T", b"t", b"D")
        return False


class ControlWaits:
    """Records when the controller or the agent had work to do and no CPU to do it on.

    Polling for that costs CPU too, so it is done only for the spans given to `watch`.
    """

    def __init__(self, pids: Callable[[], list[int]]) -> None:
        self._pids = pids
        self._until = 0.0
        self._wanted = threading.Event()
        self._waits: list[tuple[float, float]] = []
        threading.Thread(target=self._poll, daemon=True).start()

    def watch(self, span_s: float) -> None:
        """Record waits from now on, for at least `span_s` seconds."""
        self._until = max(self._until, time.monotonic() + span_s)
        self._wanted.set()

    def take(self) -> list[tuple[float, float]]:
        """Since the last call: the clock at the end of each wait, and its length in seconds."""
        waits, self._waits = self._waits, []
        return waits

    def _poll(self) -> None:
        while self._wanted.wait():
            self._wanted.clear()
            last, before = time.monotonic(), self._waits_by_thread()
            while last < self._until:
                time.sleep(2 * BEAT_S)
                after, now = self._waits_by_thread(), time.monotonic()
                # Threads that wait at the same time lose that time only once.
                lost_s = max((s - before.get(task, s) for task, s in after.items()), default=0)
                if any(map(_is_stopped, self._pids())):
                    lost_s = now - last
                    self.watch(1)
                if lost_s > 0.001:
                    self._waits.append((now, lost_s))
                last, before = now, after

    def _waits_by_thread(self) -> dict[str, float]:
        waited = {}
        for pid in self._pids():
            with contextlib.suppress(OSError):  # it has ended
                for task in Path(f"/proc/{pid}/task").iterdir():
                    waited[task.name] = _waited_s(task)
        return waited


def _waited_s(thread: Path) -> float:
    """How long a thread in /proc has been ready to run with no CPU to run on."""
    with contextlib.suppress(OSError, IndexError):  # it has ended, or the kernel does not count
        return int((thread / "schedstat").read_bytes().split()[1]) / 1e9
    return 0.0


def _is_stopped(pid: int) -> bool:
    with contextlib.suppress(OSError):
        return _state(Path(f"/proc/{pid}/task/{pid}/stat").read_bytes()) in (b"T", b"t")
    return False


def _state(stat: bytes) -> bytes:
    """The letter in a thread's `stat` file: T or t if it is stopped, D if it waits for a disk."""
    return stat.rpartition(b") ")[2][:1]


def memory_mb() -> float:
    """Return the memory of all the sandbox's processes, with shared pages counted once."""
    total_kb = 0
    for process in filter(str.isdigit, os.listdir("/proc")):  # noqa: PTH208
        with contextlib.suppress(OSError, IndexError):  # it has just ended
            rollup = Path("/proc", process, "smaps_rollup").read_text()
            total_kb += int(rollup.split("Pss:")[1].split()[0])
    return total_kb / 1000
