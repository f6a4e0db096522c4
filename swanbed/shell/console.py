"""Mininet's prompt, made to work in a sandbox and from a pipe.

The user's terminal does not control the sandbox, so Ctrl-C comes as a message from the process
that started it, and is raised here as KeyboardInterrupt.
"""

import contextlib
import logging
import os
import readline
import select
import shlex
import signal
import subprocess
import sys
import termios
import time
import tty
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.log import lg

from swanbed.shell.words import printable, split, without_comment
from testbed.machine.system import wait_until
from topos.errors import InputError, SwanbedError, unknown
from topos.names import choice

IPERF_PORT = 5201


class _Printer(logging.Handler):
    """Prints Mininet's log with results on stdout and errors on stderr, and counts the errors."""

    def __init__(self) -> None:
        super().__init__()
        self.errors = 0

    def emit(self, record: logging.LogRecord) -> None:
        failed = record.levelno >= logging.ERROR
        if failed:
            self.errors += 1
        text = record.getMessage().replace("\r\n", "\n")  # a node writes to a terminal of its own
        print(text, end="", file=sys.stderr if failed else sys.stdout, flush=True)


class Console(CLI):
    """Mininet's prompt, which counts failed commands. The constructor runs it until it exits."""

    def __init__(self, mininet: Any) -> None:
        self._printer = _Printer()
        self.bad_commands = self.failed_commands = 0
        lg.handlers = [self._printer]
        self.prompt = CLI.prompt if sys.stdin.isatty() and sys.stdout.isatty() else ""
        super().__init__(mininet, stdin=sys.stdin)
        self.bad_commands += self._printer.errors

    @classmethod
    def initReadline(cls) -> None:
        """Set up completion. Unlike Mininet's method, it keeps no history file."""
        readline.set_completer_delims(" ")

    def precmd(self, line: str) -> str:
        """Return the line as it is, since Mininet's method cuts at any #, even a quoted one."""
        return line

    def onecmd(self, line: str) -> Any:
        """Run one line. An error is printed and counted, and does not end the shell."""
        try:
            return super().onecmd(without_comment(line))
        except BrokenPipeError:
            raise
        except Exception as error:  # Mininet raises the base class; the network is worth keeping
            if isinstance(error, InputError):
                self.bad_commands += 1
            else:
                self.failed_commands += 1
            text = str(error) if isinstance(error, SwanbedError) else repr(error)
            print(f"error: {printable(text)}", file=sys.stderr)
        return None

    def default(self, line: str) -> None:
        """Run a line that begins with a node's name on that node, if bash can parse it."""
        first = self.parseline(line)[0]
        if first not in self.mn:
            raise InputError(unknown("command", line.split()[0], self.completenames("")))
        # The node's shell would wait for the rest of an unfinished command, and we for the node.
        check = subprocess.run(["bash", "-n", "-c", line], capture_output=True, timeout=10)
        if check.returncode:
            raise InputError(check.stderr.decode(errors="replace").splitlines()[0])
        super().default(line)

    def completenames(self, text: str, *_: Any) -> list[str]:
        """Return the commands and the nodes whose names begin with `text`."""
        return [*super().completenames(text), *self.completedefault(text)]

    def completedefault(self, text: str, *_: Any) -> list[str]:
        """Return the nodes whose names begin with `text`, to complete an argument."""
        return [name for name in self.mn if name.startswith(text)]

    def waitForNode(self, node: Any) -> None:
        """Show a node's output until its command ends. Only a terminal's input is passed on."""
        poller = select.poll()
        poller.register(node.stdout, select.POLLIN)
        with contextlib.ExitStack() as stack:
            if self.isatty():
                poller.register(0, select.POLLIN)
                stack.callback(termios.tcsetattr, 0, termios.TCSANOW, termios.tcgetattr(0))
                key_by_key = termios.tcgetattr(0)
                key_by_key[tty.LFLAG] &= ~termios.ICANON
                termios.tcsetattr(0, termios.TCSANOW, key_by_key)
            while node.waiting:
                try:
                    if 0 in dict(poller.poll()):
                        os.write(node.stdin.fileno(), os.read(0, 1024))
                    lg.output(node.monitor(timeoutms=0))
                except KeyboardInterrupt:
                    node.sendInt()

    def do_sh(self, line: str) -> None:
        """Run a shell command beside the switches, inside the sandbox.
        Usage: sh COMMAND"""
        stdin = None if self.isatty() else subprocess.DEVNULL
        interrupts: list[int] = []  # noted, not raised: one may come while the process starts
        before = signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
        try:
            # A group of its own, so that Ctrl-C can reach all of it and none of the daemons.
            process = subprocess.Popen(line, shell=True, stdin=stdin, process_group=0)
            while process.poll() is None:
                if interrupts:
                    print()  # after the terminal's ^C
                    os.killpg(process.pid, interrupts.pop())
                time.sleep(0.01)
        finally:
            signal.signal(signal.SIGINT, before)

    def do_iperf(self, line: str) -> None:
        """Send unmarked TCP for 5 s, by default from the first host to the last.
        Usage: iperf [HOST HOST]"""
        self._iperf(split(line, "iperf [HOST HOST]", 0, 2), "")

    def do_iperfudp(self, line: str) -> None:
        """Send unmarked UDP for 5 s, at a real rate such as 1M.
        Usage: iperfudp RATE HOST HOST"""
        rate, *ends = split(line, "iperfudp RATE HOST HOST", 3)
        self._iperf(ends, f"--udp --bitrate {shlex.quote(rate)}")

    def _iperf(self, ends: list[str], options: str) -> None:
        """Run iperf3 between two hosts. Mininet's method needs iperf 2, and can wait for ever."""
        hosts = [host.name for host in self.mn.hosts]
        client, server = (choice("host", name, hosts) for name in ends or (hosts[0], hosts[-1]))
        command = ["iperf3", "--server", "--one-off", "--bind", self.mn[server].IP()]
        with self.mn[server].popen(command) as process:
            try:
                sockets = Path(f"/proc/{process.pid}/net/tcp")
                wait_until(
                    lambda: f":{IPERF_PORT:04X} 00000000:" in sockets.read_text(), "iperf3", 5
                )
                self.default(f"{client} iperf3 -c {server} -t 5 --connect-timeout 3000 {options}")
            finally:
                process.kill()

    def do_source(self, line: str) -> bool:
        """Run the commands in a file.
        Usage: source FILE"""
        try:
            commands = Path(line).read_text(errors="replace").splitlines()
        except OSError as error:
            raise InputError(f"cannot read {line!r}: {error.strerror}") from None
        return any(self.onecmd(command) for command in commands)

    def do_dpctl(self, line: str) -> None:
        """Run an ovs-ofctl command on every switch.
        Usage: dpctl COMMAND [ARGUMENTS]"""
        super().do_dpctl(line and f"{line} -O OpenFlow13")

    def do_pingall(self, line: str) -> None:
        """Ping between all hosts, waiting so long for each answer.
        Usage: pingall [SECONDS]"""
        if line and not line.replace(".", "", 1).isdecimal():
            raise InputError("usage: pingall [SECONDS]")
        super().do_pingall(line or "2")

    def do_EOF(self, _: str) -> bool:
        """Exit."""
        if self.prompt:
            print()
        return True
