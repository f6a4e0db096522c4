"""The packets of chosen links, as pcap files.

Each direction is read where it arrives, so a packet is seen once, after the queues and the delay,
and one that the link lost is not seen. A packet socket, unlike an older tcpdump, outlasts its
link going down.
"""

import contextlib
import errno
import json
import os
import socket
import struct
import threading
import time
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from controller.fabric import Fabric, Wire
from testbed.dataplane.ovs import SO_RCVBUFFORCE
from testbed.measurement.taps import ETH_P_ALL, SOL_PACKET, take_drops
from topos.errors import SwanbedError
from topos.model import Pair, both_ways
from topos.overwriting import replacing

KEPT_BYTES = 128  # of each packet: all its headers. iperf3's payload says nothing
MOST_FILE_BYTES = 100_000_000
BUFFER_BYTES = 8 << 20
PERIOD_S = 0.05

PACKET_AUXDATA, PACKET_IGNORE_OUTGOING, SO_TIMESTAMP, VLAN_VALID = 8, 23, 29, 1 << 4
AUXDATA = struct.Struct("II8xHH")  # status, length, and the tag's value and type
TIMEVAL = struct.Struct("ll")
ETHERNET = 1
FILE_HEADER = struct.pack("IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, KEPT_BYTES, ETHERNET)


def record(frame: bytes, auxdata: bytes, timeval: bytes) -> bytes:
    """Return a frame as a pcap record, with the VLAN tag that the kernel took off put back."""
    status, length, tag, tag_type = AUXDATA.unpack(auxdata)
    if status & VLAN_VALID:
        frame, length = frame[:12] + struct.pack("!HH", tag_type, tag) + frame[12:], length + 4
    frame = frame[:KEPT_BYTES]
    return struct.pack("4I", *TIMEVAL.unpack(timeval), len(frame), length) + frame


class PcapFile:
    """A pcap file that is valid at every moment, and never grows past `most_bytes`."""

    def __init__(self, path: Path, most_bytes: int = MOST_FILE_BYTES) -> None:
        self.path = path
        self.packets = 0
        self.full = False
        self._room = most_bytes - path.write_bytes(FILE_HEADER)

    def append(self, records: list[bytes]) -> None:
        """Write these records. The first that does not fit sets `full`, and ends the file."""
        taken = []
        for each in records:
            self.full |= len(each) > self._room
            if not self.full:
                self._room -= len(each)
                taken.append(each)
        if taken:
            with self.path.open("ab") as file:
                file.write(b"".join(taken))
            self.packets += len(taken)


class _Listener:
    def __init__(self, interface: str, leaving: bool) -> None:
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)
        self.socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
        self.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self.socket.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, not leaving)
        self.socket.setblocking(False)
        self.socket.bind((interface, ETH_P_ALL))

    def read(self) -> list[bytes]:
        records: list[bytes] = []
        while True:
            try:
                frame, ancillary, _, _ = self.socket.recvmsg(KEPT_BYTES, 128)
            except BlockingIOError:
                return records
            except OSError as error:
                if error.errno != errno.ENETDOWN:  # said once each time that the link fails
                    raise
            else:
                by_level = {level: data for level, _, data in ancillary}
                records.append(record(frame, by_level[SOL_PACKET], by_level[socket.SOL_SOCKET]))


class Capture:
    """Writes `folder`/sA-sB.pcap for each direction of each link, and `folder`/index.json."""

    def __init__(
        self,
        fabric: Fabric,
        links: Collection[Pair],
        folder: Path,
        warn: Callable[[str], None],
        delay_lines: Mapping[Wire, str],
    ) -> None:
        self._folder = folder
        self._warn = warn
        folder.mkdir()
        with contextlib.suppress(OSError):  # even a killed run's files are the user's to delete
            os.chown(folder, folder.parent.stat().st_uid, folder.parent.stat().st_gid)
        wires = [wire for wire in fabric.wires if wire.pair in both_ways(links)]
        names = {w: f"{fabric.name(w.switch)}-{fabric.name(w.reverse.switch)}.pcap" for w in wires}
        self._files = {wire: PcapFile(folder / name) for wire, name in names.items()}
        self._listeners = {
            # A delay line comes after the far port, so read what leaves it.
            w: _Listener(delay_lines.get(w, fabric.interface(w.reverse)), leaving=w in delay_lines)
            for w in wires
        }
        self._zero_epoch_s: float | None = None
        self._write_index({})
        self._error: OSError | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def set_zero(self, clock: float) -> None:
        """Write the run's time 0, given on the monotonic clock, into the index as Unix time."""
        self._zero_epoch_s = round(clock + time.time() - time.monotonic(), 6)
        self._write_index({})

    def close(self) -> None:
        """Stop, write the totals and warn of missed packets. Raises `SwanbedError` if it failed."""
        self._stop.set()
        self._thread.join(1)
        if self._error:
            raise SwanbedError(f"the capture stopped: {self._error.strerror}")
        totals = {}
        for wire, file in self._files.items():
            missed = take_drops(self._listeners[wire].socket)
            totals[wire] = {"packets": file.packets, "missed": missed, "full": file.full}
            if missed and not file.full:
                self._warn(f"{file.path.name} lacks {missed:,} packets that came too fast")
        self._write_index(totals)

    def _run(self) -> None:
        try:
            while not self._stop.wait(PERIOD_S):
                self._save()
            self._save()
        except OSError as error:
            self._error = error

    def _save(self) -> None:
        for wire, file in self._files.items():
            if not file.full:
                file.append(self._listeners[wire].read())
                if file.full:
                    self._warn(f"{file.path.name} ends here, at {MOST_FILE_BYTES / 1e6:g} MB")

    def _write_index(self, totals: dict[Wire, dict[str, int]]) -> None:
        files = [
            {"file": file.path.name, **wire._asdict(), **totals.get(wire, {})}
            for wire, file in self._files.items()
        ]
        index = {"zero_epoch_s": self._zero_epoch_s, "files": files}
        with replacing(self._folder / "index.json") as draft:
            draft.write_text(json.dumps(index, indent=2) + "\n")
