"""Tell the control plane about this run: who sends what, who brokers it, and from how far."""

import contextlib
import os
import socket
from collections.abc import Iterator, Sequence
from pathlib import Path

from controller.distance import control_delays_s
from controller.ipc.protocol import Demand
from controller.ipc.spec import Receiver, Spec
from controller.settings import Control
from testbed.machine import system
from testbed.machine.sandbox import LIVE
from testbed.settings import Emulation
from testbed.traffic.streams import Stream
from topos.model import Topology, TrafficClass

SOCKETS = LIVE / "api"


def make_spec(
    topology: Topology,
    control: Control,
    emulation: Emulation,
    streams: Sequence[Stream],
    demands: Sequence[Demand],
    scale: float,
    folder: Path,
) -> Spec:
    """Build the description of a run that the control plane reads. `folder` is for its output."""
    services = dict.fromkeys(d.service for d in demands if d.cls != TrafficClass.INTERACTIVE)
    return Spec(
        topology=topology,
        control=control,
        demands=tuple(demands),
        sockets=SOCKETS,
        state=LIVE,
        journal=folder / "logs" / "journal.jsonl",
        brokers={s: f"broker-{n}" if control.brokers else "hosts" for n, s in enumerate(services)},
        receivers=tuple(Receiver(stream.sender.claim, stream.address) for stream in streams),
        scale=scale,
        delays_s=control_delays_s(topology, control.site) if emulation.delay else {},
        slow_switches_s=emulation.slow_switches_s,
    )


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
        with contextlib.suppress(OSError):
            for path in shown.iterdir():
                path.unlink()
            shown.rmdir()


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
