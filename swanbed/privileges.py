"""Become root for an emulation, once the input is known to be good."""

import os
import shutil
import signal
import sys

from experiments.output import stderr
from testbed.machine.requirements import require_root, require_tools


def become_root() -> None:
    """Return only as root: restart through sudo if SWANBED_SUDO is set, or else raise."""
    require_tools()
    if os.geteuid() != 0 and os.environ.get("SWANBED_SUDO") and (sudo := shutil.which("sudo")):
        stderr().print("Emulation needs root, so this goes on through sudo.")
        # -B: root must leave no cache files among the user's.
        os.execv(sudo, [sudo, "--", sys.executable, "-B", "-P", "-m", "swanbed", *sys.argv[1:]])
    require_root()
    for number in (signal.SIGTERM, signal.SIGHUP):  # end as in Ctrl-C, with a summary
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
