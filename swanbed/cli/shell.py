"""`swanbed shell`: lend the user's terminal to a sandbox, and pass its signals on."""

import contextlib
import json
import os
import signal
import tempfile
import termios
from collections.abc import Iterator
from pathlib import Path

from experiments.emulation import run as runner
from experiments.emulation.checks import check_real_clock
from experiments.output import stderr, warn
from experiments.play import load_playable
from experiments.scenario import Scenario
from swanbed.privileges import become_root
from swanbed.shell.reach import idle_demands
from testbed.machine.sandbox import Sandbox
from testbed.messages import Message
from testbed.settings import Clock
from testbed.traffic.iperf import LONGEST_S
from topos.errors import InputError, SwanbedError


def shell(
    name: str, scale: float | None, clock: Clock | None = None, allow_code: bool = False
) -> None:
    """Start the network of the scenario `name`, and give the user its prompt until they exit."""
    scenario = load_playable(name, (), simulate=False, allow_code=allow_code)
    scenario = scenario.with_emulation(clock=clock) if clock else scenario
    check_real_clock(scenario, "the shell")
    scenario = scenario.with_emulation(clock="real")
    runner.check_runnable(scenario, None)
    become_root(only_real_clock=True)
    scale = scale or runner.scale_for(scenario)
    stderr().print(
        f"Starting the network at scale {scale:g}. Traffic stays as at time 0, and no events are "
        "played. Try help, sites, tunnels or pingall.",
        soft_wrap=True,
    )
    if warning := idle_demands(scenario)[1]:
        warn(warning)
    interactive = os.isatty(0)
    end = _run_prompt(scenario, scale, interactive)
    if end["kind"] == "unread":
        raise BrokenPipeError
    if not interactive and (count := end["bad"] + end["failed"]):
        error = InputError if end["bad"] else SwanbedError
        raise error(f"{count} of the script's commands failed")


def _run_prompt(scenario: Scenario, scale: float, interactive: bool) -> Message:
    """Run the prompt in a sandbox, and return its last message. A kill leaves no files behind."""
    with contextlib.ExitStack() as stack:
        brief, log = (stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(2))
        resolved = scenario.model_dump(mode="json", by_alias=True)
        json.dump({"scenario": resolved, "scale": scale, "cwd": str(Path.cwd())}, brief)
        brief.seek(0)
        streams = [os.dup(number) for number in range(3)]
        for stream in streams:
            stack.callback(os.close, stream)
        if interactive:
            stack.enter_context(_terminal_kept())
        lent, log_path = [brief.fileno(), *streams], Path(f"/proc/self/fd/{log.fileno()}")
        box = Sandbox("swanbed.shell.inside", list(map(str, lent)), log_path, lent)
        stack.enter_context(box)
        for message in box.messages(LONGEST_S):
            if message["kind"] != "ready":
                return message
            if interactive:
                stack.enter_context(_signals_passed_to(box))
    raise SwanbedError("the shell ended unexpectedly")


@contextlib.contextmanager
def _terminal_kept() -> Iterator[None]:
    """Restore the terminal's settings afterwards, since the sandbox may end with echo off."""
    before = termios.tcgetattr(0)
    try:
        yield
    finally:
        with contextlib.suppress(termios.error):  # the terminal may have hung up
            termios.tcsetattr(0, termios.TCSANOW, before)


@contextlib.contextmanager
def _signals_passed_to(box: Sandbox) -> Iterator[None]:
    def pass_on(number: int, _: object) -> None:
        box.send({"signal": number})

    before = {n: signal.signal(n, pass_on) for n in (signal.SIGINT, signal.SIGWINCH)}
    # Ctrl-Z would stop only us, and the prompt would fight the user's shell for the keyboard.
    before[signal.SIGTSTP] = signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
