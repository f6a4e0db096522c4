"""How long a run takes the host on the virtual clock, and the scale that keeps that bearable.

The costs are those of one core of an AMD EPYC. They are constants, not measured on
the spot, so that a scenario gets the same scale, and so the same results, on every machine.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from controller.te.model import Allocation
from testbed.packets import PACKET_MBIT
from topos.model import Flow, Topology

LONGEST_WALL_S = 600
START_S = 9
STREAM_S = 0.2  # to start a traffic entry
IDLE_S, STREAM_IDLE_S = 0.2, 0.008  # of the host's time for each second of a run, and each entry
PACKET_S = {"udp": 2.5e-6, "tcp": 3.5e-6}  # at its two ends
CROSSING_S = {"udp": 1e-6, "tcp": 1.3e-6}  # at each switch; for TCP, with its acknowledgements
CROWD = 1000  # so many TCP connections miss the processor's cache enough to double their cost
FASTEST_LINK_MBPS = 32_000  # Open vSwitch 3.1 keeps a queue's rate in 32 bits of bytes a second


class Work(NamedTuple):
    """What a run asks of the host."""

    packets_s: float  # see `packets_s`
    sending_s: float  # on the virtual clock, with the warm-up
    streams: int

    def wall_s(self, scale: float) -> float:
        """Estimate the host's seconds for the run at `scale`."""
        each_second_s = IDLE_S + STREAM_IDLE_S * self.streams + self.packets_s * scale
        return START_S + STREAM_S * self.streams + self.sending_s * each_second_s


def packets_s(
    allocation: Allocation, tcp: Collection[Flow], connections: int, excess_mbps: float
) -> float:
    """Return the host's seconds for the packets of one second of `allocation`, at scale 1.

    The flows in `tcp` have so many `connections`. `excess_mbps` is UDP beyond the allocation.
    """
    crowding = {"udp": 1, "tcp": 1 + connections / CROWD}
    return excess_mbps / PACKET_MBIT * (PACKET_S["udp"] + CROSSING_S["udp"]) + sum(
        crowding[protocol]
        * rate
        / PACKET_MBIT
        * (PACKET_S[protocol] + CROSSING_S[protocol] * len(path))
        for flow, tunnels in allocation.items()
        for protocol in ["tcp" if flow in tcp else "udp"]
        for path, rate in tunnels.items()
    )


def highest_scale(topology: Topology) -> float:
    """Return the scale at which the fastest link is as fast as a port can be shaped."""
    fastest = max((link.capacity_mbps for link in topology.links), default=0) / topology.planes
    return FASTEST_LINK_MBPS / fastest if fastest else math.inf


def choose_scale(topology: Topology, work: Work) -> float:
    """Return 1, or else the largest scale, to two digits, that fits `LONGEST_WALL_S` and the ports.

    A run so long that it would not fit even idle may spend half of that time on its packets.
    """
    spare_s = max(LONGEST_WALL_S - work.wall_s(0), LONGEST_WALL_S / 2)
    fitting = spare_s / work.sending_s / work.packets_s if work.packets_s else math.inf
    scale = min(1, fitting, highest_scale(topology))
    digit = 10 ** (math.floor(math.log10(scale)) - 1)
    return float(f"{math.floor(scale / digit + 1e-9) * digit:.2g}")
