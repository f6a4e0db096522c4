"""The controller, the agent, the brokers and their backups: their processes and sockets."""

import contextlib
import os
import shutil
import socket
import subprocess
from collections.abc import Collection, Iterator
from pathlib import Path

from controller.ipc.rest import Peer, PeerError
from controller.ipc.spec import OPENFLOW_PORT, Spec
from testbed.machine import system
from testbed.machine.processes import own_memory_mb
from testbed.machine.sandbox import LIVE
from topos.errors import SwanbedError

NICENESS = "-5"  # ahead of the traffic generators, behind the switches
SOCKETS = LIVE / "api"
MOST_APPLICATION_MB = 1000


class ControlPlane:
    """Starts the control plane's processes. `controller` is a client of the controller's API."""

    def __init__(self, spec: Spec, logs: Path, to_kill: Collection[str]) -> None:
        """`to_kill` names the processes that will be killed. Only those need backups."""
        self._spec = spec
        self._logs = logs
        spec_file = spec.state / "spec.json"
        spec_file.write_text(spec.model_dump_json())
        self.controller = Peer(spec.socket("controller"))
        roles = {"agent": "agent", "controller": "controller"}
        if spec.control.app:
            roles = {"application": "application"}
        elif spec.control.brokers:
            roles |= dict.fromkeys(spec.brokers.values(), "broker")
        self._processes: dict[str, list[subprocess.Popen[bytes]]] = {}
        for name, role in roles.items():
            python = system.python("controller", role, name, str(spec_file))
            command = ["nice", "-n", NICENESS, *python]
            copies = 1 + spec.control.backups if name in to_kill else 1
            self._processes[name] = [system.spawn(command, self._log(name)) for _ in range(copies)]

    def await_agent(self) -> None:
        """Wait until the agent listens for switches. Raises `SwanbedError` after 60 s."""

        def listening() -> bool:
            self.check()
            return f":{OPENFLOW_PORT:04X} " in Path("/proc/net/tcp").read_text()

        system.wait_until(listening, "the agent", 60)

    def post(self, route: str, body: object = None) -> None:
        """Tell the controller something, unless the scenario has killed it."""
        if not self._spec.control.app:
            with contextlib.suppress(PeerError):
                self.controller.call("POST", route, type(None), body)

    def kill(self, name: str) -> None:
        """Kill the primary process called `name`, so that a backup, if any, takes over."""
        processes = self._processes[name]

        def primary() -> subprocess.Popen[bytes] | None:
            holders = self._spec.lock(name).read_text().split()
            return next((process for process in processes if str(process.pid) in holders), None)

        system.wait_until(primary, f"a backup of the {name} to take over", 10)
        if holder := primary():
            processes.remove(holder)
            holder.kill()
            holder.wait(10)

    def pids(self) -> list[int]:
        """Return the process ids of the controller, the agent and their backups."""
        names = ("controller", "agent", "application")
        return [p.pid for name in names for p in list(self._processes.get(name, ()))]

    def stop(self) -> None:
        """Kill every process, backups included, without waiting for them to end."""
        for processes in self._processes.values():
            for process in processes:
                process.kill()

    def check(self) -> None:
        """Raise `SwanbedError` if a process has ended that `kill` did not end."""
        for name, processes in self._processes.items():
            if any(process.poll() is not None for process in processes):
                last = system.last_line(self._log(name))
                told = name == "application" and processes[0].returncode == 1
                raise SwanbedError(f"the {name} {last}" if told else f"the {name} stopped: {last}")
            if name == "application" and own_memory_mb(processes[0].pid) > MOST_APPLICATION_MB:
                raise SwanbedError(
                    f"the application took over {MOST_APPLICATION_MB:,} MB of memory"
                )

    def _log(self, name: str) -> Path:
        return self._logs / f"{name}.log"


@contextlib.contextmanager
def api_folder(folder: Path) -> Iterator[bool]:
    """Make the REST sockets appear in `folder`/api meanwhile, for the folder's owner alone.

    Yields False if that file system cannot hold private sockets. They then stay inside the sandbox.
    """
    shown = folder / "api"
    SOCKETS.mkdir()
    shown.mkdir(mode=0o700)
    try:
        with contextlib.suppress(OSError):
            os.chown(shown, folder.stat().st_uid, folder.stat().st_gid)
        system.run("mount", "--bind", str(shown), str(SOCKETS))  # a socket's path must be short
        usable = _holds_sockets(SOCKETS) and shown.stat().st_mode & 0o077 == 0
        if not usable:
            system.run("umount", str(SOCKETS))
        yield usable
    finally:
        shutil.rmtree(shown, ignore_errors=True)


def _holds_sockets(folder: Path) -> bool:
    try:
        with socket.socket(socket.AF_UNIX) as trial:
            trial.bind(str(folder / "trial"))
        owner = folder.stat()
        os.chown(folder / "trial", owner.st_uid, owner.st_gid)  # a shared folder may refuse
        (folder / "trial").unlink()
    except OSError:
        return False
    return True
