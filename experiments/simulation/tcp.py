"""What holds simulated TCP back besides the links: random loss, and a transfer's slow start."""

import math
from collections.abc import Iterator

from experiments.simulation.fluid import Floats
from testbed.packets import PACKET_MBIT

FIRST_WINDOW = 10  # packets (RFC 6928)
LEAST_TIMEOUT_S = 0.2  # Linux adds this to the round trip
CUBIC_C, CUBIC_BETA = 0.4, 0.7  # RFC 9438
RENO_GAIN = 3 * (1 - CUBIC_BETA) / (1 + CUBIC_BETA)  # packets a round trip, at least


def timeouts(loss: float, trip_s: float) -> float:
    """Reno's time in timeouts over its time in sending (Padhye and others, 1998)."""
    each = min(3 * math.sqrt(3 * loss / 8), 1) * loss * (1 + 32 * loss**2)
    return (LEAST_TIMEOUT_S + trip_s) * each / (trip_s * math.sqrt(2 * loss / 3))


def steady_window(loss: float, trip_s: float) -> float:
    """The packets that a connection sends in a round trip, if it loses this share at random."""
    reno = math.sqrt(3 / (2 * loss))
    cubic = 1.054 * (trip_s / loss) ** 0.75  # RFC 9438
    return float(max(reno, cubic) / (1 + timeouts(loss, trip_s)))


class Window:
    """The mean window of the connections on one path, from the time that it begins to lose."""

    def __init__(self, packets: float, now_s: float) -> None:
        """`packets` is what they need. Linux lets a window grow to twice that."""
        self.packets, self._now_s = 2 * packets, now_s
        self._loss = 0.0
        self._lossy = self.packets, now_s  # when there last was loss

    def follow(self, loss: float, trip_s: float, now_s: float) -> None:
        """Bring the window to `now_s`, from when on the path loses the share `loss`."""
        trips, before = (now_s - self._now_s) / trip_s, self._loss
        self._now_s, self._loss = now_s, loss
        if not before:
            packets, since_s = self._lossy[0], now_s - self._lossy[1]
            self.packets = packets + max(RENO_GAIN * since_s / trip_s, CUBIC_C * since_s**3)
            return

        def cut(packets: float) -> float:  # in a round trip, of which one loss or more cuts once
            return (1 - CUBIC_BETA) * packets * -math.expm1(-before * packets)

        steady = steady_window(before, trip_s)
        for _ in range(steps := min(math.ceil(trips), 1000)):
            self.packets += (cut(steady) - cut(self.packets)) * min(trips / steps, 1)
        self._lossy = self.packets, now_s


def first_window_mbit(connections: float) -> float:
    """What a transfer may send before its first acknowledgement."""
    return connections * FIRST_WINDOW * PACKET_MBIT


def slow_start(left_mbit: Floats, entry: int, connections: float, trip_s: float) -> Iterator[float]:
    """Open an entry's window in `left_mbit` each round trip, until something else limits it."""
    window_mbit, spare_rounds = first_window_mbit(connections), 0
    while spare_rounds < 2:
        yield trip_s
        if left_mbit[entry] > 1e-9:
            spare_rounds += 1
        # Each packet that is acknowledged makes room for two.
        left_mbit[entry] = window_mbit = 2 * window_mbit - max(left_mbit[entry], 0)
    left_mbit[entry] = math.inf
