"""Private network, mount and process namespaces for one run.

The kernel ends every process and removes every interface in them when their first process exits,
and that process exits when its standard input closes. So nothing outlives the run's owner,
however the owner dies.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from testbed.machine import system
from testbed.machine.requirements import require_root, require_tools, search_path
from testbed.messages import Listener, Message
from topos.errors import SwanbedError

LIVE = Path("/run/lock")
"""Inside, a private tmpfs for sockets and databases. Every host has this mount point."""

UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
GRACE_S = 3  # for writing the last samples

Command = Mapping[str, Any]
"""From the owner to the inside, which parses it with a model of its own."""


def command(module: str, arguments: Sequence[str]) -> list[str]:
    """Return the command that runs `module` as the first process of a new sandbox."""
    return [*UNSHARE, *system.python(module, *arguments)]


def environment() -> dict[str, str]:
    """Return the variables that a sandbox's processes get, besides their owner's."""
    return {
        "PATH": search_path(),
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "OPENBLAS_NUM_THREADS": "1",
        "LC_ALL": "C.UTF-8",
        # Root must leave no cache files among the user's, and -B is not inherited.
        "PYTHONDONTWRITEBYTECODE": "1" if sys.dont_write_bytecode else "",
    }


def parse_message(line: bytes) -> Message:
    """Parse a line that `serve` wrote. One that reports an error is raised as a `SwanbedError`."""
    message: Message = json.loads(line)
    if message["kind"] == "error":
        raise SwanbedError(message["message"])
    return message


class Sandbox:
    """Runs `python -m module arguments` inside. The module calls `serve`.

    The descriptors in `lent` stay open inside, under the same numbers.
    """

    def __init__(
        self, module: str, arguments: list[str], log: Path, lent: Sequence[int] = ()
    ) -> None:
        require_tools()
        require_root()
        self._log = log
        self._process = system.spawn(
            command(module, arguments),
            log,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | environment(),
            pass_fds=lent,
            start_new_session=True,  # Ctrl-C reaches only the owner, which then stops us in order
        )

    def __enter__(self) -> "Sandbox":
        return self

    def __exit__(self, *_: object) -> None:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.close()
        self._process.stdout.close()
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(GRACE_S + 2)
        finally:
            self._process.kill()
            self._process.wait(30)

    def messages(self, timeout_s: float) -> Iterator[Message]:
        """Yield what the sandbox reports until it ends. Failure or timeout is a `SwanbedError`."""
        assert self._process.stdout
        deadline, pipe, rest = time.monotonic() + timeout_s, self._process.stdout.fileno(), b""
        while system.is_readable(pipe, deadline - time.monotonic()):
            if not (data := os.read(pipe, 1 << 16)):
                if self._process.wait(30):
                    raise SwanbedError(f"the sandbox failed: {self._failure_reason()}")
                return
            *lines, rest = (rest + data).split(b"\n")
            yield from map(parse_message, lines)
        raise SwanbedError(f"the run did not end within {timeout_s:.0f} s")

    def send(self, message: Command) -> None:
        """Pass `message` to `serve`'s `on_message`. It is lost if the sandbox has ended."""
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):
            os.write(self._process.stdin.fileno(), json.dumps(message).encode() + b"\n")

    def _failure_reason(self) -> str:
        reason = system.last_line(self._log)
        # util-linux 2.38 fails to pass on its child's SIGKILL, and says so in these words.
        if self._process.returncode == -signal.SIGKILL or "sigprocmask unblock" in reason:
            return "it was killed, perhaps because the machine ran out of memory"
        if reason.startswith("unshare"):
            reason += ". A container needs --privileged to make namespaces"
        return reason


class Stopped(BaseException):
    """The process that started the sandbox has gone, or has asked it to stop."""


def serve(
    job: Callable[[Listener], None],
    on_message: Callable[[Command], None] = lambda _: None,
) -> NoReturn:
    """Be the sandbox's first process: prepare it, run `job(report)`, and take everything down."""
    if os.getpid() != 1:
        sys.exit("this module runs only as the first process of a sandbox")
    owner = os.dup(1)
    os.dup2(2, 1)  # nothing that a library prints may reach the owner's pipe
    lock = threading.Lock()

    def report(message: Message) -> None:
        with lock, contextlib.suppress(BrokenPipeError):
            os.write(owner, json.dumps(message).encode() + b"\n")

    try:
        _stop_with_owner(on_message)
        _prepare()
        job(report)
        os._exit(0)
    except Stopped:
        report({"kind": "error", "message": "the run was stopped"})
    except (SwanbedError, OSError) as error:
        report({"kind": "error", "message": str(error)})
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _stop_with_owner(on_message: Callable[[Command], None]) -> None:
    def stop(*_: object) -> NoReturn:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise Stopped

    def watch() -> None:
        with os.fdopen(pipe, "rb") as owner:
            for line in owner:
                on_message(json.loads(line))
        signal.pthread_kill(main, signal.SIGTERM)
        time.sleep(GRACE_S)
        os._exit(1)

    main = threading.get_ident()
    pipe = os.dup(0)  # the job may put the user's input there
    signal.signal(signal.SIGTERM, stop)
    threading.Thread(target=watch, daemon=True).start()


def _prepare() -> None:
    system.run("mount", "-t", "sysfs", "sysfs", "/sys")  # Open vSwitch reads interfaces there
    system.run("mount", "-t", "tmpfs", "-o", "mode=700", "tmpfs", str(LIVE))
    # Where the kernel shares CPUs by session, a process's own priority counts only within ours.
    with contextlib.suppress(OSError):
        Path("/proc/self/autogroup").write_text("-10")
    system.allow_many_files()
    os.chdir(LIVE)
    os.environ |= {f"OVS_{name}DIR": str(LIVE) for name in ("RUN", "LOG", "DB", "SYSCONF")}
    os.environ["HOME"] = str(LIVE)
    system.set_net_sysctls({"ipv6/conf/default/disable_ipv6": 1})
    system.run("ip", "link", "set", "lo", "up")
