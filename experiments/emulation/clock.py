"""Which clock a run gets, when its scenario leaves that to swanbed. Any system can ask."""

import platform
import re
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

from experiments import extras
from experiments.emulation.checks import check_runnable, check_virtual
from experiments.output import say
from experiments.scenario import Scenario
from experiments.scenario.link_events import ImpairEvent
from testbed.machine.requirements import can_be_root, require_tools
from testbed.settings import Clock
from topos.errors import SwanbedError

WATCHED = "The live view needs the real clock; without it, the run has its true rates"


class Choice(NamedTuple):
    """A clock, and if TCP is kept from the virtual one, why that is and what would help."""

    clock: Clock
    obstacle: str | None = None


def checked_clock(scenario: Scenario, out: Path | None, live: bool = False) -> Choice:
    """As `choose_clock`, but refuse what cannot be emulated on that clock, or stored in `out`."""
    check_runnable(scenario, out)  # first, since choosing a clock may build a kernel
    choice = choose_clock(scenario, live)
    if choice.clock == "virtual":
        check_virtual(scenario)
    elif why := why_not_real(scenario):
        raise SwanbedError(why)
    return choice


def choose_clock(scenario: Scenario, live: bool = False) -> Choice:
    """Return the clock for this machine. It builds the kernel if that is what it takes to tell.

    `live` is for a run that a person uses as it goes, which the virtual clock would not wait for.
    """
    emulation = scenario.emulation
    if emulation.clock != "auto":
        return Choice(emulation.clock)
    if emulation.datapath == "userspace":  # which only the real clock has
        return Choice("real")
    if live:
        return Choice("real", WATCHED)
    scales = not scenario.commands and all(entry.protocol == "udp" for entry in scenario.traffic)
    # An application gets the clock on which its time to settle is free, and its marks repeat.
    if scales and not scenario.control.app and can_be_root() and not why_not_real(scenario):
        from testbed.virtual import guest  # Linux only

        if not guest.is_inside():
            return Choice("real")
    if (why := why_not_virtual()) is None:
        return Choice("virtual")
    return Choice("real", f"The virtual clock gives true rates, but {why}")


def why_not_real(scenario: Scenario) -> str | None:
    """Say why this machine's own kernel cannot play the scenario, as Ubuntu 22.04's may not."""
    release = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))
    impairs = any(isinstance(event, ImpairEvent) for event in scenario.events)
    impairs |= any(link.loss_percent for link in scenario.topology.links)
    old = sys.platform == "linux" and release < (5, 16)  # nftables has no egress hook
    if old and (impairs or scenario.control.app):
        what = "links that lose packets need" if impairs else "an application needs"
        return f"{what} Linux 5.16 on the real clock. Give --clock virtual"
    return None


def get_kernel() -> None:
    """See that the virtual clock has its kernel, or raise `SwanbedError`."""
    require_tools()  # first: a build takes minutes
    from testbed.virtual import guest, kernel  # Linux only

    if not guest.is_inside():
        kernel.require_machine()
        if not kernel.find():
            extras.set_up("compiler")
            kernel.build(say)


@cache
def why_not_virtual() -> str | None:
    """Say why this machine cannot have the virtual clock, or else get its kernel."""
    if sys.platform != "linux":
        return "it needs Linux"
    from testbed.virtual import kernel

    kernel.find()  # a wrong SWANBED_KERNEL is the user's to mend, and no reason for the real clock
    try:
        get_kernel()
    except SwanbedError as error:
        return str(error).removesuffix(f". {kernel.OTHERWISE}")
    return None
