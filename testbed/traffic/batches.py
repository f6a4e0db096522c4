"""How many bytes iperf3 moves in one system call.

On the virtual clock a system call costs as much as many packets do, and takes no time. So there
iperf3 writes and reads in batches, and the kernel cuts them into packets that the stream's token
buckets pace one by one. The network sees the same packets as it does without batches.
"""

from collections.abc import Sequence

from testbed.packets import TCP_PAYLOAD, UDP_PAYLOAD
from testbed.traffic.streams import Stream

LARGEST_READ_BYTES = 1 << 19
ALL_READS_BYTES = 1 << 27  # batches wait in the guest's memory, so many connections get small ones


class Batches:
    """The largest batches that all the connections of `streams` have room for."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        connections = sum(len(s.slots) for s in streams if s.sender.protocol == "tcp")
        self.read_bytes = min(ALL_READS_BYTES // max(connections, 1), LARGEST_READ_BYTES)
        """What a receiver of TCP sleeps for. It still acknowledges at once."""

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
