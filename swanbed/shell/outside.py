"""Lend the user's terminal to the prompt in a sandbox, and pass its signals on."""

import contextlib
import json
import os
import signal
import tempfile
import termios
from pathlib import Path
from typing import Any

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
        if interactive:  # the sandbox may end with echo off
            stack.callback(_restore_terminal, termios.tcgetattr(0))
        lent, log_path = [brief.fileno(), *streams], Path(f"/proc/self/fd/{log.fileno()}")
        box = Sandbox("swanbed.shell.inside", list(map(str, lent)), log_path, lent)
        stack.enter_context(box)
        for message in box.messages(LONGEST_S):
            if message["kind"] != "ready":
                return message
            if interactive:
                _pass_signals_to(box, stack)
    raise SwanbedError("the shell ended unexpectedly")


def _restore_terminal(settings: list[Any]) -> None:
    with contextlib.suppress(termios.error):  # the terminal may have hung up
        termios.tcsetattr(0, termios.TCSANOW, settings)


def _pass_signals_to(box: Sandbox, stack: contextlib.ExitStack) -> None:
    """Pass on the terminal's signals until `stack` is closed."""
    for number in (signal.SIGINT, signal.SIGWINCH):
        before = signal.signal(number, lambda caught, _: box.send({"signal": caught}))
        stack.callback(signal.signal, number, before)
    # Ctrl-Z would stop only us, and the prompt would fight the user's shell for the keyboard.
    stack.callback(signal.signal, signal.SIGTSTP, signal.signal(signal.SIGTSTP, signal.SIG_IGN))
