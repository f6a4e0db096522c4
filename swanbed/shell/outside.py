"""Lend the user's terminal to the prompt in a sandbox, and pass its signals on."""

import contextlib
import json
import os
import signal
import tempfile
import termios
from collections.abc import Iterator
from pathlib import Path

from experiments.scenario import Scenario
from testbed.machine.sandbox import Sandbox
from testbed.messages import Message
from testbed.traffic.iperf import LONGEST_S
from topos.errors import SwanbedError


def run_prompt(scenario: Scenario, scale: float, interactive: bool) -> Message:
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
