"""Become root for an emulation, once the input is known to be good."""

import os
import shutil
import signal
import sys

from experiments.output import stderr
from testbed.machine.requirements import SUDO, WITHOUT_ROOT, require_root, require_tools


def get_ready(virtual: bool) -> None:
    """Get what many emulations need: the virtual clock's kernel, or else root."""
    if not virtual:
        return become_root()
    from experiments.emulation.run import prepare_machine  # slow to import

    stop_in_order()
    prepare_machine("virtual")


def become_root(only_real_clock: bool = False) -> None:
    """Return only as root: restart through sudo if SWANBED_SUDO is set, or else raise.

    The message offers the ways that need no root, unless the command has `only_real_clock`.
    """
    require_tools()
    if os.geteuid() != 0 and os.environ.get(SUDO) and (sudo := shutil.which("sudo")):
        others = "" if only_real_clock else f" {WITHOUT_ROOT}."
        stderr().print(f"Emulation needs root, so this goes on through sudo.{others}")
        # -B: root must leave no cache files among the user's.
        os.execv(sudo, [sudo, "--", sys.executable, "-B", "-P", "-m", "swanbed", *sys.argv[1:]])
    require_root(only_real_clock)
    stop_in_order()


def stop_in_order() -> None:
    """Have SIGTERM and SIGHUP end this process as Ctrl-C does, so that a run gets its summary."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
