"""What emulation needs of the machine, checked before anything starts."""

import os
import platform
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from topos.errors import SwanbedError

TOOLS = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovsdb-tool": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-ofctl": "openvswitch-switch",
    "ovs-dpctl": "openvswitch-switch",
    "mnexec": "mininet",
    "iperf3": "iperf3",
    "ip": "iproute2",
    "tc": "iproute2",
    "nft": "nftables",
    "ethtool": "ethtool",
    "unshare": "util-linux",
}
TCMALLOC = "libtcmalloc_minimal.so.4"
"""Optional. The userspace datapath allocates 32 packets each time that it looks at a port."""
INSIDE = "SWANBED_GUEST"  # set for every process that is on the virtual clock
SUDO = "SWANBED_SUDO"  # scripts/swanbed sets it, to let a command start again through sudo
WITHOUT_ROOT = (
    "With no root, --clock virtual sends real packets too, and --simulate uses a flow-level model"
)


def has_tcmalloc() -> bool:
    """Return whether the faster memory allocator `TCMALLOC` is installed."""
    folders = ("lib", "lib64", f"lib/{platform.machine()}-linux-gnu")
    return any(Path("/usr", folder, TCMALLOC).exists() for folder in folders)


def search_path() -> str:
    """PATH, and the folders that a plain user's PATH often lacks."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def require_tools() -> None:
    """Raise `SwanbedError`, saying what to install, unless this is Linux with all of `TOOLS`."""
    if sys.platform != "linux":
        raise SwanbedError("emulation needs Linux: docs/install.md shows how to make a VM")
    if missing := [tool for tool in TOOLS if not shutil.which(tool, path=search_path())]:
        packages = " ".join(sorted({TOOLS[tool] for tool in missing}))
        raise SwanbedError(
            f"emulation needs {', '.join(missing)}. Run scripts/swanbed, which installs "
            f"what is missing, or: sudo apt-get install {packages}"
        )


@cache
def can_be_root() -> bool:
    """Return whether this command may make namespaces: as it is, or once sudo has been asked."""
    if sys.platform != "linux" or not (os.geteuid() == 0 or os.environ.get(SUDO)):
        return False
    # Root in a container may lack the right. `sudo -l` would want the password even to say no.
    trial = ["unshare", "--net", "--mount", "true"] if os.geteuid() == 0 else ["sudo", "-n", "-v"]
    try:
        done = subprocess.run(trial, capture_output=True, env={"PATH": search_path()}, timeout=60)
        if done.returncode and os.geteuid():  # -v fails unless every rule is free of a password
            asks = b"password is required" in done.stderr and os.isatty(0)
            free = ["sudo", "-n", "true"]
            return asks or not subprocess.run(free, capture_output=True, timeout=60).returncode
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0


def require_root(only_real_clock: bool = False) -> None:
    """Raise `SwanbedError`, saying how to use sudo, unless this process runs as root."""
    if os.geteuid() != 0:
        raise SwanbedError(
            "emulation needs root, to make network namespaces. Use scripts/swanbed, which asks "
            f"through sudo, or run: sudo {sys.executable} -P -m swanbed ARGUMENTS"
            + ("" if only_real_clock else f". {WITHOUT_ROOT}")
        )


def printed_by(tool: str, flag: str) -> str:
    """Return what a tool answers to a flag such as --version."""
    command = [shutil.which(tool, path=search_path()) or tool, flag]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    return done.stdout or done.stderr


def tool_versions() -> dict[str, str]:
    """Return the version line that Open vSwitch, iperf3, tc and nft each print."""
    flags = {"ovs-vswitchd": "--version", "iperf3": "--version", "tc": "-V", "nft": "--version"}
    return {tool: printed_by(tool, flag).partition("\n")[0] for tool, flag in flags.items()}
