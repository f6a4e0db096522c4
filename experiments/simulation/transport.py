"""What UDP and TCP make of their ways, and the times for which that model does not hold."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.scenario import Scenario
from experiments.simulation.fluid import Bools, Carried, Floats, Ints, Strands, carry
from experiments.simulation.network import Network
from experiments.simulation.senders import Senders
from experiments.simulation.strands import StrandTable
from testbed.dataplane.queues import queue_packets
from testbed.packets import PACKET_MBIT
from topos.model import hops

LEAST_TRIP_S = 1e-4
FEWEST_LOSSES = 30  # in a run: with fewer, chance decides the rate
MOST_TIMEOUTS = 0.5  # past this, Linux avoids so many timeouts that it gets far more
BBR_MOST_LOSS = 0.05  # its authors saw the whole rate up to this loss (Cardwell and others, 2016)
FIRST_WINDOW = 10  # packets (RFC 6928)
LEAST_TIMEOUT_S = 0.2  # Linux adds this to the round trip
CUBIC_C = 0.4  # RFC 9438
BETA = {"cubic": 0.7, "reno": 0.5, "bbr": 1.0}  # the share of its window that a loss leaves
QUEUE_NEEDED = {name: (1 - beta) / beta for name, beta in BETA.items()}
"""The share of a round trip that one connection needs as a queue, to keep its link full."""


def timeouts(loss: float, trip_s: float) -> float:
    """Reno's time in timeouts over its time in sending (Padhye and others, 1998)."""
    each = min(3 * math.sqrt(3 * loss / 8), 1) * loss * (1 + 32 * loss**2)
    return (LEAST_TIMEOUT_S + trip_s) * each / (trip_s * math.sqrt(2 * loss / 3))


def steady_window(loss: float, trip_s: float, control: str = "cubic") -> float:
    """The packets that a connection sends in a round trip, if it loses this share at random."""
    reno = math.sqrt(3 / (2 * loss))
    cubic = 1.054 * (trip_s / loss) ** 0.75 if control == "cubic" else 0  # RFC 9438
    return float(max(reno, cubic) / (1 + timeouts(loss, trip_s)))


class Window:
    """The mean window of the connections on one path, from the time that it begins to lose."""

    def __init__(self, packets: float, now_s: float, control: str = "cubic") -> None:
        """`packets` is what they need. Linux lets a window grow to twice that."""
        self.packets, self._now_s = 2 * packets, now_s
        self._loss, self._control, self._beta = 0.0, control, BETA[control]
        self._lossy = self.packets, now_s  # when there last was loss

    def follow(self, loss: float, trip_s: float, now_s: float) -> None:
        """Bring the window to `now_s`, from when on the path loses the share `loss`."""
        trips, before = (now_s - self._now_s) / trip_s, self._loss
        self._now_s, self._loss = now_s, loss
        if not before:
            packets, since_s = self._lossy[0], now_s - self._lossy[1]
            linear = 3 * (1 - self._beta) / (1 + self._beta) * since_s / trip_s
            cubic = CUBIC_C * since_s**3 if self._control == "cubic" else 0
            self.packets = packets + max(linear, cubic)
            return

        def cut(packets: float) -> float:  # in a round trip, of which one loss or more cuts once
            return (1 - self._beta) * packets * -math.expm1(-before * packets)

        steady = steady_window(before, trip_s, self._control)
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


class Transport:
    """Offers the senders' traffic to the network. Arrays are by entry, or by row of a table."""

    def __init__(self, scenario: Scenario, network: Network, senders: Senders) -> None:
        self._scenario, self._network, self._senders = scenario, network, senders
        self.read_links()
        planes = scenario.topology.planes
        self._controls = np.array([entry.congestion_control for entry in scenario.traffic])
        self._queue_needed = np.array([QUEUE_NEEDED[name] for name in self._controls])
        self._tcp = np.array([entry.protocol == "tcp" for entry in scenario.traffic])
        slots = [scenario.control.slots if e.slot is None else 1 for e in scenario.traffic]
        self.connections = planes * np.array(slots)
        self.one_way_s, self.trip_s = np.zeros((2, len(slots)))  # of each entry's longest way
        self._windows: dict[tuple[int, bytes], Window] = {}  # by entry and path
        self._since_s: dict[tuple[int, str], float] = {}
        self._unmodelled: list[tuple[int, str, float, float | None]] = []

    def read_links(self) -> None:
        """Take the links' delays and queues from the network as it is now."""
        topology, emulation = self._network.topology, self._scenario.emulation
        delays_s = (link.delay_ms / 1000 if emulation.delay else 0.0 for link in topology.links)
        self.delays_s = np.array([*delays_s, 0])
        ports = [(link, link.capacity_mbps / topology.planes) for link in topology.links]
        queues_s = (queue_packets(emulation.on(k), 1e6 * x) * PACKET_MBIT / x for k, x in ports)
        self._queue_s = np.array([*queues_s, 0])

    @property
    def is_moving(self) -> bool:
        """Whether rates change with time alone, as they do under random loss and after it."""
        return bool(self._windows)

    def inputs(self) -> list[Floats]:
        """All that TCP's rates follow from, beside what UDP's do."""
        if not self._tcp.any():
            return []
        is_open = np.sign(self._senders.window_mbit.round(9))
        return [self._senders.wanted, is_open, *self._ways_back()]

    def carry(self, table: StrandTable, allowed: Floats, now_s: float) -> tuple[Carried, Bools]:
        """Return what becomes of each row, and which rows wait in a full queue.

        An entry's connections share its token bucket, which is so one more link on their way.
        Each wants its part of the demand, and takes up what a stalled one leaves of the allocation.
        """
        capacity, passes = self._network.links()
        entry, share, links = table.entry, table.share, len(capacity)
        is_tcp = self._tcp[entry]
        queue = np.where(self._scenario.emulation.priority_queues, table.queue, 0)
        if not is_tcp.any():
            udp = Strands(table.hops, queue, np.zeros(len(entry)))
            carried = carry(udp, allowed[entry] * share, capacity, passes)
            return carried, _on(carried.dropped > 1e-6, queue, table.hops).any(axis=1)

        acknowledged, back_s = (each[entry] for each in self._ways_back())
        there_s = self.delays_s[table.hops].sum(axis=1)
        trip_s = there_s + np.where(back_s < 0, there_s, back_s)
        for longest, each in ((self.one_way_s, there_s), (self.trip_s, trip_s)):
            longest[:] = 0
            np.maximum.at(longest, entry, each)
        trip_s = np.maximum(trip_s, LEAST_TRIP_S)
        connections = self.connections[entry] * share
        loss = 1 - np.append(passes, 1)[table.hops].prod(axis=1)
        paced = np.minimum(self._senders.wanted[entry] * share, allowed[entry])
        paced *= (acknowledged > 0) & (self._senders.window_mbit[entry] > 1e-9)
        offered = np.where(is_tcp, paced, allowed[entry] * share)
        lossy, causes = is_tcp & (loss > 0) & (loss < 1), set()
        is_bbr = self._controls[entry] == "bbr"  # which loss does not slow
        causes |= {(number, "random loss") for number in entry[lossy & is_bbr].tolist()}
        causes |= {(n, "timeouts") for n in entry[lossy & is_bbr & (loss > BBR_MOST_LOSS)].tolist()}
        lossy &= ~is_bbr
        windows, self._windows = self._windows, {}
        for row in np.flatnonzero(lossy | np.isin(entry, [n for n, _ in windows])).tolist():
            way, trip = table.hops[row][table.hops[row] < links], float(trip_s[row])
            key = (int(entry[row]), way.tobytes())
            packet_mbps = connections[row] * PACKET_MBIT / trip
            if not connections[row] or not (lossy[row] or key in windows):
                continue
            need = min(paced[row], capacity[way].min()) / packet_mbps
            window = windows.get(key) or Window(need, now_s, self._controls[key[0]])
            links_met = (self._network.topology.links[number] for number in way.tolist())
            if key not in windows and now_s <= 0 and any(k.loss_percent for k in links_met):
                # A link's own loss has had the warm-up in which to bring the window down.
                steady = steady_window(loss[row], trip, self._controls[key[0]])
                window = Window(min(need, steady / 2), now_s, self._controls[key[0]])
            window.follow(loss[row] if lossy[row] else 0, trip, now_s)
            offered[row] = min(paced[row], window.packets * packet_mbps)
            if lossy[row] or window.packets < need:
                self._windows[key] = window
                causes.add((key[0], "random loss"))
            if lossy[row] and (why := self._doubt(key[0], loss[row], trip, need, connections[row])):
                causes.add((key[0], why))

        nowhere = links + len(allowed)
        ways = np.where(table.hops == links, nowhere, table.hops)
        # At a full queue, a connection's rate falls with its round trip, the wait included.
        waits_s = self._queue_s[table.hops].max(axis=1)
        weights = is_tcp * connections / (trip_s + waits_s)
        strands = Strands(np.c_[np.where(is_tcp, links + entry, nowhere), ways], queue, weights)
        room = np.r_[capacity, allowed]
        whole = carry(strands, offered, room, np.r_[passes, np.ones(len(allowed))])
        carried = whole._replace(load=whole.load[:, :links], dropped=whole.dropped[:, :links])

        # TCP fills a queue if the link is full, and its own bucket is not what holds it back.
        sent = np.bincount(entry, carried.sent, len(allowed))
        short = (carried.sent < offered - 1e-6) & (sent < allowed * (1 - 1e-6))[entry] & (loss < 1)
        at = _on(carried.load.cumsum(axis=0) > capacity * (1 - 1e-6), queue, table.hops)
        rows, hop = np.nonzero(at & (is_tcp & short)[:, None])
        sharing = np.zeros_like(carried.load)
        np.add.at(sharing, (queue[rows], table.hops[rows, hop]), connections[rows])
        peers = _on(sharing, queue, table.hops)
        congested = peers.any(axis=1)
        # Many connections need less of a queue (Appenzeller and others, 2004).
        needed_s = (self._queue_needed[entry] * trip_s)[:, None] / np.sqrt(np.maximum(peers, 1))
        shallow = ((peers > 0) & (self._queue_s[table.hops] < needed_s)).any(axis=1)
        shallow &= is_tcp & (carried.sent > 0)
        # How BBR shares a queue, or two kinds of control do, follows no simple law.
        kinds = np.where(is_bbr, -1 - np.arange(len(entry)), self._controls[entry] == "reno")
        least, most = (np.full(sharing.shape, bound) for bound in (np.inf, -np.inf))
        np.minimum.at(least, (queue[rows], table.hops[rows, hop]), kinds[rows])
        np.maximum.at(most, (queue[rows], table.hops[rows, hop]), kinds[rows])
        rivals = is_tcp & _on(least < most, queue, table.hops).any(axis=1)
        for cause, mask in (
            ("congestion", congested),
            ("shallow queue", shallow),
            ("rivals", rivals),
        ):
            causes |= {(number, cause) for number in entry[mask].tolist()}
        self._note(causes, now_s)
        return carried, congested | _on(carried.dropped > 1e-6, queue, table.hops).any(axis=1)

    def note_cut(self, entries: Ints, now_s: float) -> None:
        """These entries have lost packets on a link that was cut."""
        self._unmodelled += [
            (n, "cut", now_s, now_s) for n in set(entries.tolist()) if self._tcp[n]
        ]

    def unmodelled(self) -> Iterator[dict[str, Any]]:
        """The lines of `raw/unmodelled.jsonl`. A span that lasts to the end has None there."""
        lasting = [(*key, since_s, None) for key, since_s in self._since_s.items()]
        for span in sorted([*self._unmodelled, *lasting], key=lambda span: span[:3]):
            yield dict(zip(("entry", "cause", "start_s", "end_s"), span, strict=True))

    def _doubt(
        self, entry: int, loss: float, trip_s: float, need: float, connections: float
    ) -> str | None:
        """Why the mean window under this loss says little, if it does. `need` is in packets."""
        if (window := steady_window(loss, trip_s, self._controls[entry])) > 2 * need:
            return None
        if timeouts(loss, trip_s) > MOST_TIMEOUTS:
            return "timeouts"
        losses = connections * loss * window / trip_s * self._scenario.duration_s
        return "rare loss" if losses < FEWEST_LOSSES else None

    def _note(self, causes: set[tuple[int, str]], now_s: float) -> None:
        for key in self._since_s.keys() - causes:
            self._unmodelled.append((*key, self._since_s.pop(key), now_s))
        self._since_s = dict.fromkeys(causes, now_s) | self._since_s

    def _ways_back(self) -> Floats:
        """By entry: the share of acknowledgements that arrive, and their delay or else -1."""
        found = np.array([[1.0], [-1.0]]).repeat(len(self._tcp), axis=1)
        passes = self._network.links()[1]
        # Finding each way is slow, and it matters little while no link has a fault.
        for flow, entries in () if passes.all() else self._senders.entries.items():
            if way := [self._network.number[hop] for hop in hops(self._network.way_back(flow))]:
                found[:, entries] = [[passes[way].prod()], [self.delays_s[way].sum()]]
        return found


def _on(by_queue_and_link: Any, queue: Ints, hops: Ints) -> Any:
    """Each row's value at each of its hops, and 0 past its last."""
    return np.pad(by_queue_and_link, ((0, 0), (0, 1)))[queue[:, None], hops]
