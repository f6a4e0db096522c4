"""Which of Open vSwitch's two datapaths a run uses, found by trying the kernel's."""

import os
import subprocess
from functools import cache
from pathlib import Path
from typing import Literal

from testbed.machine.requirements import search_path
from topos.errors import SwanbedError

Datapath = Literal["kernel", "userspace"]

# Each loads its module on demand. They run in a namespace that goes when they end.
TRIALS = {
    "openvswitch": "ovs-dpctl add-dp trial",
    "sch_netem": "tc qdisc add dev lo root netem",
    "sch_red": "tc qdisc replace dev lo root red limit 400000 avpkt 1000 bandwidth 1mbit",
    "act_skbedit": "tc actions add action skbedit priority 1:0",
}
TUN = Path("/dev/net/tun")


@cache
def missing_modules() -> tuple[str, ...]:
    """Return the modules that the kernel datapath needs and cannot load; all, without root."""
    script = "\n".join(f"{trial} >&2 || echo {module}" for module, trial in TRIALS.items())
    try:
        done = subprocess.run(
            ["unshare", "--net", "sh", "-c", script],
            env=os.environ | {"PATH": search_path()},
            capture_output=True,
            text=True,
            timeout=60,
        )
    except subprocess.TimeoutExpired:
        raise SwanbedError("the kernel's modules did not load in 60 s") from None
    return tuple(TRIALS if done.returncode else done.stdout.split())


def choose(wanted: Datapath | Literal["auto"]) -> Datapath:
    """Return the datapath to use, the kernel's if it may. Raises `SwanbedError` if it cannot."""
    if wanted != "userspace" and not missing_modules():
        return "kernel"
    if wanted == "kernel":
        raise SwanbedError(
            "the kernel datapath needs modules that this kernel lacks: "
            f"{', '.join(missing_modules())}. "
            "Boot a stock kernel, or set emulation.datapath to auto or userspace"
        )
    if not TUN.exists():  # Open vSwitch would only log this, and make no switch
        raise SwanbedError(
            f"the userspace datapath needs {TUN}. Run `modprobe tun`, or give it to the container"
        )
    return "userspace"
