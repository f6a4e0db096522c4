"""The fidelity check that accounts for every packet of an emulation."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from controller.fabric import CLASS_QUEUE, CONTROL_QUEUE, EXCESS_QUEUE, VICTIM_QUEUE
from experiments.analysis.impact import touches
from experiments.analysis.outage import Outages
from experiments.results import Results
from experiments.scenario.events import Event, Fault
from testbed.measurement.fidelity import BACKLOG_PACKETS, STRAY_LOSS, Array, Check
from topos.model import Pair, both_ways, hops

NAME = "every packet accounted for"
SLACK_PACKETS = 3  # a queue also counts the few packets that are not an entry's data
BEFORE_S, AFTER_S = 1.0, 0.5  # a fault catches packets that were sent this much earlier or later
RESTART_S = 3.0  # a switch that is back has links before it has rules


def check(results: Results, totals: dict[str, Any]) -> Check:
    """Check that each entry's sent = received + lost + still queued, and each loss has a cause.

    `totals` is the record in `raw/books.jsonl`. Queues count their drops, but faults do
    not, so a loss is put down to a fault if the packet was sent around it or in a measured outage.
    """
    traffic = results.scenario.traffic
    sent, received, lost, queued, later = (
        np.array(totals[key]) for key in ("sent", "received", "lost", "queued", "lost_after_end")
    )
    slack = SLACK_PACKETS + STRAY_LOSS * sent
    in_faults = _lost_in_faults(results, later)
    in_queues = lost + later - in_faults
    # A packet that waits in a starved queue when its link fails may have been sent at any time.
    faults = sum(isinstance(event, Fault) for event in results.scenario.events)
    stranded = faults * max((sample.backlog_packets for sample in results.links), default=0)

    for index, entry in enumerate(traffic):
        if abs(sent[index] - received[index] - lost[index] - queued[index]) > slack[index]:
            detail = f"{entry.flow}: {_totals_text(totals, index)}, which do not add up"
            return Check(NAME, False, detail)
        if results.scenario.control.app:  # which may drop what it likes
            continue
        links = both_ways(hop for path in results.tunnels[entry.flow.pair] for hop in hops(path))
        queues = (CONTROL_QUEUE, CLASS_QUEUE[entry.cls], VICTIM_QUEUE[entry.cls], EXCESS_QUEUE)
        queue_drops = sum(
            n for src, dst, q, n in totals["drops"] if (src, dst) in links and q in queues
        )
        if in_queues[index] > queue_drops + stranded + slack[index]:
            detail = f"{entry.flow} lost {in_queues[index]:.0f} packets to no fault"
            return Check(NAME, False, f"{detail}, and its queues dropped {queue_drops}")

    if results.scenario.control.app:
        return Check(NAME, True, _totals_text(totals, slice(None)))
    dropped = sum(row[-1] for row in totals["drops"])
    total_slack = SLACK_PACKETS + STRAY_LOSS * sent.sum()
    least, most = in_queues.sum() - stranded, (lost + later).sum()
    passed = least - total_slack <= dropped <= most + total_slack
    causes = f"queues dropped {dropped:,}, and {in_faults.sum():,.0f} were lost around faults"
    return Check(NAME, bool(passed), f"{_totals_text(totals, slice(None))}; {causes}")


def first_queued_s(results: Results) -> dict[int, float]:
    """Return by entry when a queue of its class first held a backlog on one of its tunnels."""
    first_s: dict[tuple[Pair, int], float] = {}
    for sample in results.links:
        if sample.backlog_packets >= BACKLOG_PACKETS:
            first_s.setdefault((sample.wire.pair, sample.queue), sample.time_s)
    found = {}
    for index, entry in enumerate(results.scenario.traffic):
        paths = results.tunnels[entry.flow.pair]
        queues = ((hop, CLASS_QUEUE[entry.cls]) for path in paths for hop in hops(path))
        found[index] = min((first_s.get(queue, math.inf) for queue in queues), default=math.inf)
    return found


def _totals_text(totals: dict[str, Any], entries: int | slice) -> str:
    sent, received, lost, queued = (
        int(np.sum(totals[key][entries])) for key in ("sent", "received", "lost", "queued")
    )
    return f"{sent:,} sent, {received:,} received, {lost:,} lost and {queued:,} still queued"


def _lost_in_faults(results: Results, later: Array) -> Array:
    """Count by entry the losses that a fault may explain. `later` counts those after the end."""
    scenario, series = results.scenario, results.series
    outages = defaultdict(list)
    for gap in Outages(results).gaps:
        if gap.seen_by != "samples":  # a silence may be a queue's doing
            outages[gap.flow].append((gap.start_s, gap.end_s + gap.resolution_s))
    time_s = np.r_[series.time_s, results.measured_s]
    counts = np.zeros(len(scenario.traffic))
    lossy = {k.pair for _, network in scenario.networks() for k in network.links if k.loss_percent}
    for index, entry in enumerate(scenario.traffic):
        spans = outages[entry.flow] + [
            (event.at_s, _harmful_until_s(event, scenario.events))
            for event in scenario.events
            if any(touches(event, path) for path in results.tunnels[entry.flow.pair])
        ]
        used = (hop for path in results.tunnels[entry.flow.pair] for hop in hops(path))
        exposed = np.full(len(time_s), not lossy.isdisjoint(used))
        for start_s, end_s in spans:
            exposed |= (time_s >= start_s - BEFORE_S) & (time_s <= end_s + AFTER_S)
        counts[index] = np.r_[series.lost[:, index], later[index]][exposed].sum()
    return counts


def _harmful_until_s(event: Event, events: tuple[Event, ...]) -> float:
    """Return the time until which an event can lose packets without causing an outage."""
    if event.kind == "lossy":
        heals = (e for e in events if e.kind == "heal" and e.at_s > event.at_s)
        return min((e.at_s for e in heals if set(e.link) == set(event.link)), default=math.inf)
    return event.at_s + RESTART_S if event.kind == "switch_up" else event.at_s
