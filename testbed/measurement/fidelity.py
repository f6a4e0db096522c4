"""Checks that the machine kept up. An overloaded one raises no error, but gives wrong numbers."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.fabric import Wire
from testbed.measurement.meter import INTERVAL_S
from testbed.packets import PACKET_MBIT
from testbed.settings import Sender

SHORTFALL = 0.05
STRAY_LOSS = 0.001
BACKLOG_PACKETS = 10
DELAY_ERROR = 0.1
SWITCH_MS = 2
EXACT_SWITCH_MS = 0.1
CPU_WAIT = 0.2
STALLED = 0.05
LONGEST_STALL_S = 0.3
CONTROL_WAIT = 0.3  # of a figure that the controller's reaction decides

Array = NDArray[np.float64]


class Series(NamedTuple):
    """A run's samples. Each array but `time_s` has a row an interval and a column a sender.

    Rates are nominal (before scaling). `sent` and `lost` count packets.
    """

    time_s: Array
    allowed_mbps: Array  # the lesser of demand and allocation
    sent_mbps: Array
    received_mbps: Array
    sent: Array
    lost: Array

    def between(self, start_s: float, end_s: float) -> "Series":
        """Return the intervals that start at or after `start_s` and before `end_s`."""
        inside = (self.time_s > start_s - 1e-6) & (self.time_s < end_s - 1e-6)
        return Series(*(column[inside] for column in self))

    def mean(self, column: str) -> Array:
        """Return each sender's mean over time of the field named `column`; 0 with no samples."""
        return np.asarray(getattr(self, column).sum(axis=0) / max(len(self.time_s), 1))


class LinkSample(NamedTuple):
    """What one queue of one wire carried and dropped in one interval."""

    time_s: float
    interval_s: float
    wire: Wire
    queue: int
    load_mbps: float
    drops: int
    backlog_packets: int  # at the end of the interval


class Check(NamedTuple):
    """The verdict of one check, with the figures behind it in `detail`."""

    name: str
    passed: bool
    detail: str


def packet_mbps(scale: float) -> float:
    """The nominal rate that one packet in one interval stands for."""
    return PACKET_MBIT / INTERVAL_S / scale


def stray_drops(
    series: Series, links: Sequence[LinkSample], unread: int, intact_s: float, scale: float
) -> Check:
    """Check that packets were lost only in queues until `intact_s`, when the first fault comes.

    `unread` counts the packets that the testbed's own processes were too slow to read.
    """
    whole = series.between(0, intact_s - 0.5)
    missing = (whole.sent_mbps.sum() - whole.received_mbps.sum()) / packet_mbps(scale)
    queued: dict[tuple[Wire, int], int] = defaultdict(int)
    dropped = 0
    for sample in links:
        if sample.time_s < intact_s:
            dropped += sample.drops
            place = (sample.wire, sample.queue)
            queued[place] = max(queued[place], sample.backlog_packets)
    unexplained = min(whole.lost.sum(), missing) - 1.02 * dropped - sum(queued.values())
    stray, sent = max(unread, round(unexplained), 0), int(series.between(0, np.inf).sent.sum())
    detail = f"{stray} of {sent} packets were dropped outside the queues"
    return Check("drops outside the queues", stray <= STRAY_LOSS * sent, detail)


def senders_at_rate(
    series: Series,
    senders: Sequence[Sender],
    intact_s: float,
    scale: float,
    queued_s: Mapping[int, float] | None = None,
) -> Check:
    """Check that each sender sent what it was allowed.

    Congestion slows TCP, so it is judged only until a loss or a fault. At true rates, when
    `queued_s` is given, so does a queue from that time on, and a window that has yet to grow.
    """
    worst, who = 0.0, None
    for index, sender in enumerate(senders):
        end_s = np.inf if sender.is_steady else 0
        if sender.protocol == "tcp":
            first_loss_s = series.time_s[series.lost[:, index] > 0].min(initial=np.inf)
            end_s = min(end_s, intact_s, first_loss_s)
        if sender.protocol == "tcp" and queued_s is not None:
            allowed = series.allowed_mbps[:, index]
            raised_s = series.time_s[1:][allowed[1:] > (1 + SHORTFALL) * allowed[:-1]]
            end_s = min(end_s, queued_s[index], raised_s[raised_s >= 0].min(initial=np.inf))
        judged = series.between(0, end_s)
        allowed, sent = judged.allowed_mbps[:, index].sum(), judged.sent_mbps[:, index].sum()
        # A few packets either way are rounding, and a TCP sender's connections take turns.
        slack = packet_mbps(scale) * (3 if sender.protocol == "udp" else 20)
        if 0 < allowed < np.inf and (short := (allowed - sent - slack) / allowed) > worst:
            worst, who = short, sender.flow
    detail = f"{who} sent {worst:.1%} less than its rate" if who else "every sender kept its rate"
    return Check("senders at their rate", bool(worst <= SHORTFALL), detail)


def links_at_rate(
    links: Sequence[LinkSample], capacity_mbps: Callable[[Wire, float, float], float]
) -> Check:
    """Check that links ran at capacity in intervals that began and ended with a backlog.

    `capacity_mbps` gives a wire's mean between two times.
    """
    by_wire: dict[Wire, dict[tuple[float, float], list[LinkSample]]] = defaultdict(dict)
    for sample in links:
        by_wire[sample.wire].setdefault((sample.time_s, sample.interval_s), []).append(sample)
    shares = {}
    for wire, intervals in by_wire.items():
        busy_s = carried = 0.0
        for (last, earlier), ((at_s, span_s), later) in pairwise(intervals.items()):
            last_s, last_span_s = last
            backlog = min(sum(s.backlog_packets for s in end) for end in (earlier, later))
            if at_s - (last_s + last_span_s) < 0.01 and backlog >= BACKLOG_PACKETS:
                busy_s += span_s
                carried += (
                    span_s
                    * sum(sample.load_mbps for sample in later)
                    / capacity_mbps(wire, at_s, at_s + span_s)
                )
        if busy_s >= 1:
            shares[wire] = carried / busy_s
    name = "backlogged links at their rate"
    if not shares:
        return Check(name, True, "no link was backlogged for a second")
    wire = min(shares, key=shares.__getitem__)
    detail = f"{wire.src} → {wire.dst} carried {shares[wire]:.1%} of its capacity while backlogged"
    return Check(name, shares[wire] >= 1 - SHORTFALL, detail)


def cpu(health: Sequence[Mapping[str, Any]]) -> Check:
    """Check from the health records that the switches got a CPU and the machine did not stall."""
    if len(health) < 2:
        return Check("CPU", False, "the run was too short to tell")
    span_s = health[-1]["time_s"] - health[0]["time_s"]
    waited = (health[-1]["switch_waited_s"] - health[0]["switch_waited_s"]) / span_s
    stalls = [stall for record in health[1:] for stall in record["stalls_s"]]
    stalled, longest_s = sum(stalls) / span_s, max(stalls, default=0)
    paused = (health[-1].get("switch_paused_s", 0) - health[0].get("switch_paused_s", 0)) / span_s
    pause_s = max(record.get("longest_pause_s", 0) for record in health[1:])
    detail = (
        f"the switches waited for a CPU {waited:.0%} of the time; the machine stalled for "
        f"{stalled:.1%}, at most {1000 * longest_s:.0f} ms at once"
    )
    passed = waited <= CPU_WAIT and stalled <= STALLED and longest_s <= LONGEST_STALL_S
    if paused > CPU_WAIT or pause_s > LONGEST_STALL_S:
        passed = False
        detail += (
            f"; the switches were stopped or blocked for {paused:.1%}, "
            f"at most {1000 * pause_s:.0f} ms at once"
        )
    return Check("CPU", passed, detail)


class Reaction(NamedTuple):
    """A reported duration, such as an outage, that a slow controller could have lengthened."""

    figure: str
    start_s: float
    end_s: float
    noticeable_s: float  # a shorter wait does not show in the figure


def control_cpu(health: Sequence[Mapping[str, Any]], reactions: Sequence[Reaction]) -> Check:
    """Check that waits of the controller or agent for a CPU did not inflate any of `reactions`.

    A controller with no part in a reaction is idle meanwhile, so it waits for nothing and passes.
    """
    name, worst = "controller's CPU", 0.0
    waits = [wait for record in health for wait in record.get("control_waits", ())]
    for figure, start_s, end_s, noticeable_s in reactions:
        waited_s = sum(max(0, min(at_s, end_s) - max(at_s - s, start_s)) for at_s, s in waits)
        worst = max(worst, waited_s)
        if waited_s > max(noticeable_s, CONTROL_WAIT * (end_s - start_s)):
            detail = f"{1000 * waited_s:.0f} ms of the {1000 * (end_s - start_s):.0f} ms"
            return Check(name, False, f"the controller or the agent waited {detail} of {figure}")
    detail = f"the controller and the agent waited at most {1000 * worst:.0f} ms after an event"
    return Check(name, True, detail)


def delay(round_trips: Sequence[Mapping[str, Any]], exact: bool = False) -> Check:
    """Check measured round trips against the configured delay, with some slack for each switch.

    `exact` is for the virtual clock, on which a switch takes next to no time.
    """
    error, switch_ms = (0, EXACT_SWITCH_MS) if exact else (DELAY_ERROR, SWITCH_MS)
    if not round_trips:
        return Check("delay", True, "no round trip was timed")
    passed, details = True, []
    for trip in round_trips:
        measured, wanted = trip["measured_ms"], trip["configured_ms"]
        allowed = max(error * wanted, switch_ms * trip["switches"])
        passed &= measured is not None and abs(measured - wanted) <= allowed
        found = "no answer" if measured is None else f"{measured:.1f} ms"
        details.append(f"{trip['src']} to {trip['dst']} and back: {found} for {wanted:.1f} ms")
    return Check("delay", passed, "; ".join(details))
