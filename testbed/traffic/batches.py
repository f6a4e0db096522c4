"""How many bytes iperf3 moves in one system call.

On the virtual clock a system call costs as much as many packets do, and takes no time. So there
iperf3 writes and reads in batches, and the kernel cuts them into packets that the stream's token
buckets pace one by one. The network sees the same packets as it does without batches.
"""

import socket
from collections.abc import Sequence
from typing import NamedTuple

from testbed.machine import system
from testbed.packets import TCP_PAYLOAD, UDP_PAYLOAD
from testbed.traffic.streams import Stream

UDP_SEGMENT = 103
LARGEST_READ_BYTES = 1 << 19
ALL_READS_BYTES = 1 << 27  # batches wait in the guest's memory, so many connections get small ones


class Batches(NamedTuple):
    """The bytes that a receiver of TCP waits for. The other sizes follow from that."""

    read_bytes: int

    @classmethod
    def of(cls, streams: Sequence[Stream]) -> "Batches":
        """Return the largest batches that all the connections of `streams` have room for."""
        connections = sum(len(s.slots) for s in streams if s.sender.protocol == "tcp")
        return cls(min(ALL_READS_BYTES // max(connections, 1), LARGEST_READ_BYTES))

    def write_bytes(self, protocol: str) -> int:
        """Return how much a sender writes at once."""
        if protocol == "udp":
            return 44 * UDP_PAYLOAD  # the most that one datagram can hold
        return max(self.read_bytes // 4 // TCP_PAYLOAD, 1) * TCP_PAYLOAD

    def sysctls(self) -> dict[str, object]:
        """Return a host's settings for TCP."""
        return {
            "ipv4/tcp_notsent_lowat": max(self.read_bytes // 2, 4 * TCP_PAYLOAD),
            # Windows must not be what limits a gigabit connection across an ocean.
            "ipv4/tcp_rmem": f"4096 {1 << 27} {1 << 29}",
            "ipv4/tcp_wmem": f"4096 {1 << 20} {1 << 29}",
        }

    def batch_reads(self, receiver_pid: int) -> None:
        """Let a TCP receiver sleep until it has much to read. It still acknowledges at once."""
        for each in system.borrow_sockets(receiver_pid, "tcp", inode_column=9):
            with each:
                each.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, self.read_bytes)


def cut_datagrams(sender_pid: int) -> bool:
    """Have the kernel cut a UDP sender's writes into packets. False: it has no socket yet."""
    sockets = list(system.borrow_sockets(sender_pid, "udp", inode_column=9))
    for each in sockets:
        with each:
            each.setsockopt(socket.SOL_UDP, UDP_SEGMENT, UDP_PAYLOAD)
    return bool(sockets)
