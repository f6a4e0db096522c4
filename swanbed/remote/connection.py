"""An SSH connection to a known host, on which every wait has a time limit."""

import logging
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any, TypeVar

import paramiko

from swanbed.remote.known_hosts import known_keys, verify
from swanbed.remote.login import log_in
from swanbed.remote.target import Target
from topos.errors import InputError, SwanbedError

T = TypeVar("T")
CONNECT_S = 30
SILENCE_S = 60
_FAULTS = (paramiko.SSHException, OSError, EOFError)

logging.getLogger("paramiko").addHandler(logging.NullHandler())  # or it prints tracebacks


class Dropped(SwanbedError):
    """The connection ended, or fell silent."""


class Connection:
    """A logged-in SSH connection. `label` is the host as the user wrote it, for messages."""

    def __init__(self, label: str, transport: paramiko.Transport) -> None:
        self.label = label
        self._transport = transport

    def bash(self, script: bytes, limit_s: float) -> Iterator[bytes]:
        """Run `script` in bash, whatever the login shell, and yield its stdout as it comes."""
        deadline, errors = time.monotonic() + limit_s, b""
        try:
            with closing(self._transport.open_session(timeout=CONNECT_S)) as channel:
                _within(CONNECT_S, lambda: channel.exec_command("bash -s"))
                _send(channel, script)
                channel.settimeout(0.5)
                heard, ended = time.monotonic(), False
                while not ended:
                    if time.monotonic() > deadline:
                        raise TimeoutError(f"it had not finished after {limit_s:.0f} s")
                    # Unread data means that we paused (Ctrl-Z, a pager), not the server.
                    waiting = channel.recv_ready() or channel.recv_stderr_ready()
                    if not waiting and time.monotonic() > heard + SILENCE_S:
                        raise TimeoutError(f"it was silent for {SILENCE_S} s")
                    with suppress(TimeoutError):
                        data = channel.recv(1 << 16)
                        yield data
                        heard, ended = time.monotonic(), not data
                    while channel.recv_stderr_ready():
                        errors = (errors + channel.recv_stderr(1 << 16)).strip()[-2000:]
                        heard = time.monotonic()
                if (status := _within(CONNECT_S, channel.recv_exit_status)) == -1:
                    raise EOFError("its command was killed" if self._transport.is_active() else "")
        except _FAULTS as error:
            raise Dropped(f"lost the connection to {self.label}: {_why(error)}") from None
        if status:
            why = printable(errors) or f"exit status {status}"
            raise SwanbedError(f"on {self.label}: {why}")


def _send(channel: paramiko.Channel, script: bytes) -> None:
    channel.settimeout(SILENCE_S)
    try:
        channel.sendall(script)
        channel.shutdown_write()
    except OSError:
        if not channel.closed:  # otherwise it ended without reading, and may have said why
            raise


def printable(data: bytes) -> str:
    """A server's text, without what would steer the terminal."""
    return "".join(c for c in data.decode(errors="replace") if c.isprintable() or c in "\n\t")


@contextmanager
def connect(target: Target) -> Iterator[Connection]:
    """Yield a connection, once the host's key is checked and one of the user's is accepted."""
    with ExitStack() as stack:
        yield Connection(target.label, _open(target, stack))


def _open(target: Target, stack: ExitStack) -> paramiko.Transport:
    known = known_keys(target)
    try:
        transport = paramiko.Transport(_socket(target, stack))
        stack.callback(transport.close)
        # paramiko's own limits are 15 and 30 s. Ours, below, are to be the ones that count.
        transport.banner_timeout = transport.handshake_timeout = 2 * CONNECT_S
        transport.auth_timeout = 3 * CONNECT_S
        # A server has several keys, and must be asked for one that we know.
        kinds = {entry.kind for entry in known if not entry.marker}
        kinds |= {"rsa-sha2-512", "rsa-sha2-256"} if "ssh-rsa" in kinds else set()
        options = transport.get_security_options()
        options.key_types = sorted(options.key_types, key=lambda kind: kind not in kinds)
        _within(CONNECT_S, transport.start_client)
        verify(target, transport.get_remote_server_key(), known)
        _within(2 * CONNECT_S, lambda: log_in(transport, target))
    except _FAULTS as error:
        raise SwanbedError(
            f"cannot connect to {target.label}: {_why(error)}. See if `ssh {target.login}` works"
        ) from None
    return transport


def _socket(target: Target, stack: ExitStack) -> Any:
    address = (target.hostname, target.port)
    if target.jump:
        jump = _open(target.jump, stack)
        return jump.open_channel("direct-tcpip", address, ("127.0.0.1", 0), timeout=CONNECT_S)
    if not target.proxy_command:
        direct = _within(CONNECT_S, lambda: socket.create_connection(address, CONNECT_S))
        return stack.enter_context(direct)
    if sys.platform == "win32":
        raise InputError(f"{target.label}: ProxyCommand does not work on Windows; use ProxyJump")
    # paramiko's ProxyCommand uses no shell, and does not notice that the command has ended.
    ours, theirs = socket.socketpair()
    with theirs:
        command = ["/bin/sh", "-c", f"exec {target.proxy_command}"]
        proxy = subprocess.Popen(command, stdin=theirs.fileno(), stdout=theirs.fileno())
    stack.callback(proxy.wait, CONNECT_S)
    stack.callback(proxy.kill)
    return stack.enter_context(ours)


def _within(limit_s: float, call: Callable[[], T]) -> T:
    """Return `call()`, or raise TimeoutError. Some of paramiko's calls would wait for ever."""
    answer: Future[T] = Future()

    def work() -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return answer.result(limit_s)


def _why(error: Exception) -> str:
    usual = "no answer in time" if isinstance(error, TimeoutError) else "it was closed"
    return getattr(error, "strerror", None) or str(error) or usual
