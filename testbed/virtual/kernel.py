"""Find the guest's kernel, or build it into the user's cache, and check that it can run here."""

import contextlib
import hashlib
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

from filelock import FileLock, Timeout

from testbed.machine import system
from testbed.virtual import kernel_build
from testbed.virtual.kernel_build import RECIPE, Say
from topos.errors import SwanbedError

VARIABLE = "SWANBED_KERNEL"
OTHERWISE = "Use the real clock, or --simulate"
LONGEST_WAIT_S = kernel_build.LONGEST_S + 600
# Asks to be traced, as each of a guest's processes does.
TRACE_ME = "import ctypes; raise SystemExit(ctypes.CDLL(None).ptrace(0, 0, 0, 0))"


def require_machine() -> None:
    """Raise `SwanbedError`, saying why, if this machine cannot run User-mode Linux."""
    if sys.platform != "linux" or platform.machine() != "x86_64":
        raise SwanbedError(
            "the virtual clock runs on User-mode Linux, which needs Linux on x86-64, and this is "
            f"{platform.system()} on {platform.machine()}. {OTHERWISE}"
        )
    trial = [sys.executable, "-I", "-S", "-c", TRACE_ME]
    if subprocess.run(trial, capture_output=True, timeout=60).returncode:
        raise SwanbedError(
            "the virtual clock needs the ptrace system call, which is refused here: by a "
            "container's seccomp profile, by kernel.yama.ptrace_scope above 1, or because a "
            f"debugger is tracing swanbed. {OTHERWISE}"
        )


def cached_path() -> Path:
    """Return where the kernel is kept. A change to its configuration or patches changes that."""
    recipe = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(RECIPE.iterdir())))
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
    return cache / "swanbed" / f"linux-{recipe.hexdigest()[:12]}"


def find() -> Path | None:
    """Return the kernel that `SWANBED_KERNEL` names, or the cached one, or None if it is not built.

    Raises `SwanbedError` if the named file is no kernel of this release.
    """
    if not (named := os.environ.get(VARIABLE)):
        places = [cached_path()]
        if user := os.environ.get("SUDO_USER"):  # sudo changes HOME, and need not cost a build
            places.append(Path(os.path.expanduser(f"~{user}/.cache/swanbed"), places[0].name))  # noqa: PTH111
        return next(filter(os.path.isfile, places), None)
    kernel, remedy = Path(named).absolute(), "Unset it, and `swanbed kernel` builds one"
    if not kernel.is_file():
        raise SwanbedError(f"{VARIABLE} names {kernel}, which is not a file. {remedy}")
    if not os.access(kernel, os.R_OK | os.X_OK):
        raise SwanbedError(f"{VARIABLE} names {kernel}, which you may not execute. Try chmod +rx")
    if kernel_build.MARK not in kernel.read_bytes():
        raise SwanbedError(
            f"{VARIABLE} names {kernel}, which is not the kernel that this swanbed builds. {remedy}"
        )
    return kernel


def build(say: Say, source: Path | None = None) -> Path:
    """Build the kernel into the cache, and return its path.

    `source` is a tarball or Debian package of Linux, and replaces a cached kernel. Without it, the
    distribution's source is used, unless another process has built the kernel meanwhile.
    """
    kernel = cached_path()
    try:
        kernel.parent.mkdir(parents=True, exist_ok=True)
        with _locked(kernel.parent / "lock", say):
            if source or not kernel.is_file():
                work = kernel.parent / "build"
                shutil.rmtree(work, ignore_errors=True)  # what a killed build left
                work.mkdir()
                try:
                    log = kernel.parent / "build.log"
                    kernel_build.build(source, work, log, say).replace(kernel)
                finally:
                    shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        raise SwanbedError(
            f"cannot build the kernel in {kernel.parent}: {error.strerror}. "
            "Set XDG_CACHE_HOME to another folder"
        ) from None
    return kernel


def version(kernel: Path) -> str:
    """Return a kernel's version, such as 6.12.57."""
    return system.run(str(kernel), "--version").strip()


def _locked(file: Path, say: Say) -> contextlib.AbstractContextManager[object]:
    lock = FileLock(file)
    with contextlib.suppress(Timeout):
        return lock.acquire(timeout=0)
    say("Waiting for another swanbed, which is building the virtual clock's kernel.")
    try:
        return lock.acquire(LONGEST_WAIT_S)
    except Timeout:
        raise SwanbedError(f"another build of the kernel took over {LONGEST_WAIT_S} s") from None
