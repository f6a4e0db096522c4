"""Boot a guest that runs one command, watch it from outside, and end it.

The guest sees the host's files read-only, but for one folder, and has no network device to the
outside. The two talk through files in that folder: a guest that waited for a pipe or a terminal
would count as idle, and its clock would race ahead.
"""

import contextlib
import itertools
import os
import shlex
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

from testbed.machine import system
from testbed.machine.processes import Tethered
from testbed.machine.requirements import INSIDE, search_path
from topos.errors import SwanbedError

FOLDER = Path("/dev/swanbed")  # what a guest calls its folder, so that no result depends on a name
EXCHANGE = ".guest"
EPOCH_S = 1_798_761_600  # every guest starts on 1 January 2027
TICK_S = 0.05  # of the guest's time, between its signs of life
POLL_S = 0.02
FROZEN_S = 120.0  # of the host's time, after which a guest whose clock stands still has hung
GRACE_S = 10.0  # of the host's time, for writing the last samples
MEMORY_BYTES = 4 << 30  # at most; the host gives only the pages that are used
# How the lines begin that say why a guest stopped, with causes before their effects.
SIGNS = ("the guest could not start", "UML ran out of memory", "Kernel panic")
PASSED_ON = ("PYTHON", "SWANBED_", "LD_LIBRARY_PATH", "HOME", "LANG", "LC_")  # names begin so


def is_inside() -> bool:
    """Return whether this process runs in a guest, where every run is on the virtual clock."""
    return INSIDE in os.environ


class Guest:
    """Runs `command` as root in a new guest of `kernel`, which can write only in `folder`.

    The guest knows that folder as `FOLDER`. The kernel's own messages go to `console`. The
    command's errors go to `errors`, which is relative to the folder, or else join its output.
    `seed` decides every random number in the guest.
    """

    def __init__(
        self,
        kernel: Path,
        command: Sequence[str],
        folder: Path,
        console: Path,
        errors: Path | None = None,
        environment: Mapping[str, str] | None = None,
        seed: int = 0,
    ) -> None:
        self._exchange = folder.resolve() / EXCHANGE
        self._console = console
        self.status: int | None = None
        with contextlib.ExitStack() as stack:
            self._exchange.mkdir(mode=0o700)
            stack.callback(shutil.rmtree, self._exchange, ignore_errors=True)
            for name in ("output", "clock"):
                (self._exchange / name).touch()
            script = _script(command, errors, environment or {})
            (self._exchange / "boot").write_bytes(os.fsencode(script))
            self._output = stack.enter_context((self._exchange / "output").open("rb"))
            core = stack.enter_context(_least_busy_core())
            memory_folder, memory_bytes = _memory()
            system.allow_many_files()  # the guest holds a descriptor for each file that it opens
            self._kernel = Tethered(
                # A guest's kernel and its processes take turns, which is quickest on one core.
                ["taskset", "-c", str(core), *_boot_command(kernel, memory_bytes)],
                console,
                cwd=self._exchange,
                # A statically linked kernel's first process dies if glibc has registered rseq.
                env={
                    "PATH": search_path(),
                    "TMPDIR": memory_folder,
                    "SWANBED_SEED": str(seed),
                    "GLIBC_TUNABLES": "glibc.pthread.rseq=0",
                },
            )
            stack.callback(self._kernel.kill)
            self._clean_up = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Close the command's input, give it `GRACE_S` to end, and then kill the guest."""
        with self._clean_up, contextlib.suppress(SwanbedError, OSError):
            (self._exchange / "stop").touch()
            system.wait_until(self._has_ended, "the guest to stop", GRACE_S)

    @property
    def clock_s(self) -> float:
        """How long the command has run, on the guest's clock."""
        return (self._exchange / "clock").stat().st_size * TICK_S

    def output(self, timeout_s: float, frozen_s: float = FROZEN_S) -> Iterator[bytes]:
        """Yield what the command has printed, b"" too, at each look until it ends with `status`.

        Raises `SwanbedError` if the kernel stops, if the guest's clock passes `timeout_s`, or if
        that clock stands still for `frozen_s` of the host's.
        """
        clock_s, moved = 0.0, time.monotonic()
        while not self._has_ended():
            yield self._output.read()
            if (now_s := self.clock_s) > clock_s:
                clock_s, moved = now_s, time.monotonic()
            if clock_s > timeout_s:
                raise SwanbedError(f"the run did not end within {timeout_s:.0f} s of virtual time")
            if time.monotonic() - moved > frozen_s:
                self._kernel.kill()
                raise SwanbedError(
                    f"the virtual clock stood still for {frozen_s:.0f} s, so the run was ended. "
                    "That happens when a program, such as your scheme or app, loops for ever"
                )
            time.sleep(POLL_S)
        yield self._output.read()
        # Our files are about to go, after which a full disk could no longer be told.
        if self.status != 0:
            (self._exchange / "trial").write_bytes(bytes(1 << 14))
        if self.status is None:
            console = self._console.read_text(errors="replace")
            reason = why_it_stopped(console, self._kernel.process.returncode)
            raise SwanbedError(f"the virtual clock's kernel stopped: {reason}")

    def _has_ended(self) -> bool:
        with contextlib.suppress(FileNotFoundError, ValueError):  # it is not, or half, written
            self.status = int((self._exchange / "status").read_text())
        return self.status is not None or self._kernel.process.poll() is not None


def why_it_stopped(console: str, exit_status: int) -> str:
    """Return the reason that a guest's kernel ended by itself, from its messages."""
    lines = [line.strip() for line in console.splitlines() if line.strip()]
    for sign in SIGNS:
        if found := [line[line.index(sign) :] for line in lines if sign in line]:
            return found[0]
    if exit_status == -9:
        return "it was killed, perhaps because the machine ran out of memory"
    return lines[-1] if lines else f"it left no message, and its status was {exit_status}"


def _boot_command(kernel: Path, memory_bytes: int) -> list[str]:
    return [
        *(str(kernel), f"mem={memory_bytes >> 20}M", "time-travel=inf-cpu", "uml_dir=."),
        f"time-travel-start={EPOCH_S * 10**9}",
        "root=hostfs",  # any name that is no device: Linux 6.1 would look for a disk
        *("rootfstype=hostfs", "ro", "con=null", "console=stderr", "stderr=1", "quiet"),
        "norandmaps",  # Open vSwitch orders some things by their address
        *(f"init={shutil.which('bash')}", "/proc/self/cwd/boot"),
    ]


def _script(command: Sequence[str], errors: Path | None, environment: Mapping[str, str]) -> str:
    # The script is a file, so the rest of the user's environment, with its secrets, stays out.
    inherited = {name: text for name, text in os.environ.items() if name.startswith(PASSED_ON)}
    exported = {**inherited, "PATH": search_path(), **environment, INSIDE: "1"}
    values = {
        "folder": FOLDER,
        "exchange": FOLDER / EXCHANGE,
        "start_in": Path.cwd(),
        "output": FOLDER / EXCHANGE / "output",
        "errors": FOLDER / (errors or f"{EXCHANGE}/output"),
        "tick_s": TICK_S,
    }
    lines = [
        shlex.join(["export", *(f"{name}={text}" for name, text in exported.items())]),
        *(f"{name}={shlex.quote(str(value))}" for name, value in values.items()),
        shlex.join(["set", "--", *command]),
        Path(__file__).with_name("init.sh").read_text(),
    ]
    return "\n".join(lines)


@contextlib.contextmanager
def _least_busy_core() -> Iterator[int]:
    """Claim the core with the fewest guests."""
    cores = sorted(os.sched_getaffinity(0), reverse=True)
    places = ((guests, core) for guests in itertools.count() for core in cores)
    with socket.socket(socket.AF_UNIX) as holder:
        yield next(c for n, c in places if system.claim(holder, f"swanbed-guest-{n}-on-core-{c}"))


def _memory() -> tuple[str, int]:
    """Return the folder for the nameless file that is the guest's memory, and that file's size."""
    size = min(MEMORY_BYTES, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 // 4)
    folders = list(dict.fromkeys(("/dev/shm", tempfile.gettempdir(), "/var/tmp")))
    for folder in folders:
        with contextlib.suppress(OSError):
            disk = os.statvfs(folder)
            free = disk.f_bavail * disk.f_frsize
            if not disk.f_flag & os.ST_NOEXEC and os.access(folder, os.W_OK) and free >= size / 2:
                return folder, min(size, free)
    raise SwanbedError(
        f"the virtual clock keeps its memory in a file, and none of {', '.join(folders)} both has "
        f"{size / 2e9:.1f} GB free and allows execution. Set TMPDIR to a folder that does"
    )
