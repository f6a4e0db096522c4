"""The optional Python packages: whether they are there, and how a command gets them."""

import importlib
import os
import re
import shlex
import subprocess
import sys
from importlib import metadata
from importlib.util import find_spec

from topos.errors import SwanbedError

MODULES = {
    "pandas": ("pandas",),
    "reference": ("cvxpy",),
    "remote": ("paramiko",),
    "sweep": ("distributed", "cryptography"),
}
SETUP = "SWANBED_SETUP"  # scripts/swanbed puts the path of scripts/setup here
LONGEST_S = 1800


def has(extra: str) -> bool:
    """Return whether the packages of `extra` are installed, without importing them."""
    return all(map(find_spec, MODULES[extra]))


def obtain(extra: str) -> bool:
    """Return `has(extra)`, after installing the extra if `scripts/swanbed` started this command."""
    if not has(extra):
        set_up(extra)
        importlib.invalidate_caches()
    return has(extra)


def set_up(part: str) -> None:
    """Have `scripts/setup` install an extra or the compiler, if `scripts/swanbed` started us."""
    if setup := os.environ.get(SETUP):
        try:
            subprocess.run([setup, part], stdout=2, timeout=LONGEST_S, check=False)
        except subprocess.TimeoutExpired:
            raise SwanbedError(f"`{part}` was not installed in {LONGEST_S} s") from None


def require(extra: str, need: str) -> None:
    """Raise a `SwanbedError` unless `extra` can be obtained. `need` is as "sweeps need Dask"."""
    if not obtain(extra):
        raise SwanbedError(how_to_install(extra, need))


def how_to_install(extra: str, need: str) -> str:
    """Return a message with the pip command for `extra`, however swanbed itself was installed."""
    packages = [
        requirement.partition(";")[0].strip()
        for requirement in metadata.requires("swanbed") or ()
        if re.search(rf"extra == ['\"]{extra}['\"]", requirement)
    ]
    command = shlex.join([sys.executable, "-m", "pip", "install", *packages])
    return f"{need}, which is in swanbed's extra `{extra}`. To install it, run: {command}"
