"""Packet headers with the kernel's timestamps, from the link between a host and the network."""

import mmap
import socket
import struct
import time
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from controller.fabric import PLAIN_PORTS, RECEIVER_MASK
from testbed.packets import HEADER_ONLY_BYTES, PROBE_PROTOCOL

SOL_PACKET, PACKET_RX_RING, PACKET_STATISTICS, PACKET_VERSION, TPACKET_V2 = 263, 5, 6, 10, 1
ETH_P_ALL, PACKET_OUTGOING = 3, 4
FRAMES, FRAME_BYTES, BLOCK_BYTES = 1 << 14, 128, 1 << 16
_BATCH_FRAMES = 512
READS_REMEMBERED = 15
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying by it loses nothing

_FIELDS = {  # tpacket2_hdr, sockaddr_ll, and then the IP header at 80
    "status": ("u4", 0),
    "length": ("u4", 4),
    "seconds": ("u4", 16),
    "nanoseconds": ("u4", 20),
    "ethertype": (">u2", 34),
    "direction": ("u1", 42),
    "id": (">u2", 84),
    "protocol": ("u1", 89),
    "src": (">u4", 92),
    "dst": (">u4", 96),
    "port": (">u2", 100),
    "to_port": (">u2", 102),
    "number": (">u4", 100),  # of a probe's stream
    "sequence": (">u4", 104),  # of TCP
    "payload": (">u4", 108),  # of UDP: its first four bytes
}
_FRAME = np.dtype(
    {
        "names": list(_FIELDS),
        "formats": [kind for kind, _ in _FIELDS.values()],
        "offsets": [offset for _, offset in _FIELDS.values()],
        "itemsize": FRAME_BYTES,
    }
)

PACKET = np.dtype(
    [
        ("clock", "f8"),  # time.monotonic()
        ("key", "u8"),  # the same for a packet wherever it is seen
        ("dst", "u4"),
        ("port", "u4"),  # or a probe's number
        ("length", "u2"),
        ("probe", "?"),
        ("delivered", "?"),  # False: on its way into the network
    ]
)
Packets = NDArray[np.void]


def join(parts: Iterable[Packets]) -> Packets:
    """Concatenate arrays of packets as plain bytes, which is faster than field by field."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(PACKET)


def take_drops(packet_socket: socket.socket) -> int:
    """Return how many packets came while the socket's buffer was full, since the last call."""
    return int(struct.unpack("2I", packet_socket.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))[1])


class Tap:
    """Records the headers of packets that pass `interface` either way, in a kernel ring buffer."""

    def __init__(self, interface: str, frames: int = FRAMES, whole: Sequence[int] = ()) -> None:
        """The ring holds at least `frames` packets between two reads.

        Packets to the receivers in `whole` count as data however small they are.
        """
        self._whole = whole
        self._frames = frames = -(-frames // _BATCH_FRAMES) * _BATCH_FRAMES
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.setsockopt(SOL_PACKET, PACKET_VERSION, TPACKET_V2)
        size = frames * FRAME_BYTES
        ring = struct.pack("4I", BLOCK_BYTES, size // BLOCK_BYTES, FRAME_BYTES, frames)
        self._socket.setsockopt(SOL_PACKET, PACKET_RX_RING, ring)
        self._bytes = mmap.mmap(self._socket.fileno(), size)
        self._ring = np.frombuffer(self._bytes, _FRAME)
        self._socket.bind((interface, ETH_P_ALL))
        self._next = 0
        self._missed = 0

    def read(self) -> Packets:
        """The data packets and probes seen since the last call."""
        return self._packets(self._take())

    def _packets(self, frames: NDArray[np.void]) -> Packets:
        probe = frames["protocol"] == PROBE_PROTOCOL
        data = (frames["length"] > HEADER_ONLY_BYTES) & (frames["dst"] & 0xFF00 != 0)
        if self._whole:
            data |= np.isin(frames["dst"] & RECEIVER_MASK, self._whole)
        kept = np.flatnonzero((frames["ethertype"] == 0x0800) & (probe | data))
        frames = frames.take(kept)
        packets = np.empty(len(frames), PACKET)
        offset_s = time.monotonic() - time.time()
        packets["clock"] = frames["seconds"] + offset_s + frames["nanoseconds"] / 1e9
        packets["probe"] = probe[kept]
        packets["port"] = np.where(packets["probe"], frames["number"], frames["port"])
        site = (frames["src"] >> 16 & 0xFF).astype("u8")
        where = site << 24 | frames["dst"] & 0xFFFFFF
        packets["key"] = (where << 16 | packets["port"] & 0xFFFF) << 16 | frames["id"]
        # The id alone wraps within a second at a gigabit, and repeats in a batch of UDP.
        tcp = frames["protocol"] == socket.IPPROTO_TCP
        packets["key"] ^= np.where(tcp, frames["sequence"], frames["payload"]) * _SCATTER
        for name in ("dst", "length"):
            packets[name] = frames[name]
        packets["delivered"] = frames["direction"] == PACKET_OUTGOING
        return packets

    def _take(self) -> NDArray[np.void]:
        """Copy the full frames out, and free them. Looking at the whole ring would cost more."""
        parts = []
        for _ in range(self._frames // _BATCH_FRAMES + 1):  # the first may end with the ring
            batch = self._ring[self._next : self._next + _BATCH_FRAMES]
            ready = batch["status"] & 1
            count = len(batch) if ready.all() else int(ready.argmin())
            parts.append(self._bytes[self._next * FRAME_BYTES : (self._next + count) * FRAME_BYTES])
            batch["status"][:count] = 0
            self._next = (self._next + count) % self._frames
            if count < len(batch):
                break
        return np.frombuffer(b"".join(parts), _FRAME)

    def close(self) -> None:
        """Release the ring buffer and the socket. The tap cannot be read afterwards."""
        del self._ring  # a mapping cannot be closed while an array is on it
        self._bytes.close()
        self._socket.close()

    def missed(self) -> int:
        """Packets that came while the ring was full."""
        self._missed += take_drops(self._socket)
        return self._missed


class PlainTap(Tap):
    """A tap where a host has one address. It gives each packet as if its stream had its own.

    An application may flood, or send twice. So this leaves out what is not for the host, and
    counts in `duplicates` what has arrived before.
    """

    def __init__(self, interface: str, frames: int, address: int) -> None:
        super().__init__(interface, frames)
        self._address, self.duplicates = address, 0
        self._recent: deque[NDArray[np.uint64]] = deque(maxlen=READS_REMEMBERED)

    def _packets(self, frames: NDArray[np.void]) -> Packets:
        receiver = frames["to_port"].astype("u4") - PLAIN_PORTS
        mine = (frames["direction"] != PACKET_OUTGOING) | (frames["dst"] == self._address)
        carried = np.isin(frames["protocol"], (socket.IPPROTO_TCP, socket.IPPROTO_UDP))
        kept = mine & carried & (receiver <= 0xFF)
        frames = frames.compress(kept)
        frames["src"] = frames["src"] << 16
        frames["dst"] = 10 << 24 | (frames["dst"] & 0xFF) << 16 | receiver[kept] << 8
        packets = super()._packets(frames)
        arrived = np.flatnonzero(packets["delivered"])
        keys, firsts = np.unique(packets["key"][arrived], return_index=True)
        new = np.ones(len(keys), bool)
        for earlier in self._recent:
            new &= earlier.take(np.searchsorted(earlier, keys), mode="clip") != keys
        if len(keys):
            self._recent.append(keys)
        self.duplicates += len(again := np.setdiff1d(arrived, arrived[firsts[new]]))
        return np.delete(packets, again)
