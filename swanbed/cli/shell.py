"""`swanbed shell`."""

import os
import sys
from typing import Annotated

from typer import Argument

from experiments.output import say, warn
from swanbed.cli.arguments import ALLOW_CODE, SCALE, clock_option
from topos.errors import InputError, SwanbedError


def shell(
    name: Annotated[str, Argument(metavar="SCENARIO", help="A file or a built-in name.")],
    scale: float | None = SCALE,
    clock: str | None = clock_option("Only real works here."),
    allow_code: bool = ALLOW_CODE,
) -> None:
    """Open Mininet's prompt on a scenario's live network."""
    if sys.platform != "linux":
        raise SwanbedError("emulation needs Linux: docs/install.md shows how to make a VM")
    from experiments.emulation.checks import check_real_clock, check_runnable
    from experiments.emulation.scale import scale_for
    from swanbed.api import playable
    from swanbed.privileges import become_root
    from swanbed.shell.outside import run_prompt
    from swanbed.shell.reach import idle_demands

    scenario = playable(name, (), False, None, clock, allow_code)
    check_real_clock(scenario, "the shell")
    scenario = scenario.with_emulation(clock="real")
    check_runnable(scenario, None)
    become_root(only_real_clock=True)
    scale = scale or scale_for(scenario)
    say(
        f"Starting the network at scale {scale:g}. Traffic stays as at time 0, and no events are "
        "played. Try help, sites, tunnels or pingall."
    )
    if warning := idle_demands(scenario)[1]:
        warn(warning)
    interactive = os.isatty(0)
    end = run_prompt(scenario, scale, interactive)
    if end["kind"] == "unread":
        raise BrokenPipeError
    if not interactive and (count := end["bad"] + end["failed"]):
        error = InputError if end["bad"] else SwanbedError
        raise error(f"{count} of the script's commands failed")
