"""How many bytes iperf3 moves in one system call.

On the virtual clock a system call costs as much as many packets do, and takes no time. So there
iperf3 writes and reads in batches, and the kernel cuts them into packets that the stream's token
buckets pace one by one. The network sees the same packets as it does without batches.
"""

import socket

from testbed.machine import system
from testbed.packets import TCP_PAYLOAD, UDP_PAYLOAD

WRITE_BYTES = {
    "udp": 44 * UDP_PAYLOAD,  # the most that one datagram can hold
    "tcp": 90 * TCP_PAYLOAD,
}
UDP_SEGMENT = 103
WAKE_READER_BYTES = 1 << 19
SYSCTLS = {
    "ipv4/tcp_notsent_lowat": 1 << 18,
    # Windows must not be what limits a gigabit connection across an ocean.
    "ipv4/tcp_rmem": f"4096 {1 << 27} {1 << 29}",
    "ipv4/tcp_wmem": f"4096 {1 << 20} {1 << 29}",
}


def cut_datagrams(sender_pid: int) -> bool:
    """Have the kernel cut a UDP sender's writes into packets. False: it has no socket yet."""
    sockets = list(system.borrow_sockets(sender_pid, "udp", inode_column=9))
    for each in sockets:
        with each:
            each.setsockopt(socket.SOL_UDP, UDP_SEGMENT, UDP_PAYLOAD)
    return bool(sockets)


def read_seldom(receiver_pid: int) -> None:
    """Let a TCP receiver sleep until it has much to read. It still acknowledges at once."""
    for each in system.borrow_sockets(receiver_pid, "tcp", inode_column=9):
        with each:
            each.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, WAKE_READER_BYTES)
