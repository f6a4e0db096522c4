"""The one definition of outage: which flows were out after an event, and for how long."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from controller.ipc.records import Record, name_of
from experiments.analysis.impact import touches
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.events import logged_event
from experiments.summary import FlowOutage
from testbed.measurement.fidelity import packet_mbps
from testbed.measurement.meter import true_runs
from topos.model import Flow

FEWEST_MISSED = 5  # packets: a slow flow is silent between any two, and is not out
LONGEST_LEAD_S = 0.3


class Gap(NamedTuple):
    """A time in which some of a flow's traffic did not get through."""

    flow: Flow
    start_s: float
    end_s: float  # infinite if the traffic never came back
    resolution_s: float  # how much longer it may really have been
    seen_by: Literal["probes", "packets", "samples", "model"]

    @property
    def ms(self) -> float:
        """Its length in milliseconds, which is infinite if it never ended."""
        return round(1000 * (self.end_s - self.start_s), 1)

    def to_json(self) -> FlowOutage:
        """Return it as the summary stores it, with None for a length that has no end."""
        ended = math.isfinite(self.end_s)
        return {
            **name_of(self.flow),
            "outage_ms": self.ms if ended else None,
            "resolution_ms": round(1000 * self.resolution_s, 1) if ended else None,
            "seen_by": self.seen_by,
        }


def longest(gaps: Iterable[Gap]) -> tuple[float | None, float | None]:
    """Return the longest gap and its margin of error, in ms; both None if a gap never ended."""
    gaps = list(gaps)
    if math.isinf(ms := max((gap.ms for gap in gaps), default=0.0)):
        return None, None
    # Traffic that lost no packet says nothing against an outage that other traffic has shown.
    most_ms = max((g.ms + 1000 * g.resolution_s for g in gaps if g.ms or not ms), default=0.0)
    return ms, round(most_ms - ms, 1)


def lead_s(scenario: Scenario) -> float:
    """How long before a fault a packet can have been sent, and still be caught by it."""
    return min(0.01 + sum(link.delay_ms for link in scenario.topology.links) / 2000, LONGEST_LEAD_S)


class Outages:
    """The gaps in one run's traffic, as probes, data packets or throughput samples show them."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self.probes = {probe["number"]: probe for probe in results.lines("raw/probes.jsonl")}
        self._emulated = results.summary["mode"] == "emulated"

    def span(self, at_s: float) -> tuple[float, float]:
        """A gap that begins between these times belongs to the events at `at_s`.

        A packet that is on its way when a link fails was sent a little before the event.
        """
        scenario = self._results.scenario
        early_s, next_s = lead_s(scenario), scenario.next_event_s(at_s)
        last_s = max((e.at_s for e in scenario.events if e.at_s < at_s), default=-math.inf)
        return at_s - min(early_s, (at_s - last_s) / 2), next_s - min(early_s, (next_s - at_s) / 2)

    def after(self, at_s: float, idle_too: bool = False) -> list[Gap]:
        """Each flow's longest gap, for the flows that the events at `at_s` touched or stopped.

        A gap that began earlier belongs to an earlier event, and counts here only if it never ends.
        A flow that wanted nothing until the next event counts only with `idle_too`.
        """
        (start_s, until_s), probed = self.span(at_s), self._probed(at_s)
        touched = probed | self._touched(at_s)
        found: dict[Flow, list[Gap]] = defaultdict(list)
        for flow in probed:
            found[flow].append(self._probe_gap(flow, at_s, at_s))
        for gap in self.gaps:
            lasting = gap.flow in touched and gap.start_s < at_s and math.isinf(gap.end_s)
            if start_s <= gap.start_s < until_s or lasting:
                found[gap.flow].append(gap)
        wanting = self._wanting(at_s)
        return [_worst(gaps) for flow, gaps in sorted(found.items()) if idle_too or flow in wanting]

    def dead_at(self, time_s: float) -> list[int]:
        """The traffic entries that had stopped by `time_s`, though they still wanted to send."""
        results = self._results
        time_s = min(time_s, results.measured_s)
        dead = {n for n, gap, until_s in self._silences if gap.start_s < time_s <= until_s + 1e-6}
        # An entry that had no way through from its very start never stopped, and is dead too.
        if out := {gap.flow for gap in self.gaps if gap.start_s < time_s <= gap.end_s}:
            so_far = results.series.between(0, time_s).received_mbps
            unserved = results.wanted_mbps[: len(so_far)][-1:].any(axis=0) & ~so_far.any(axis=0)
            traffic = results.scenario.traffic
            dead |= {n for n in np.flatnonzero(unserved).tolist() if traffic[n].flow in out}
        return sorted(dead)

    @cached_property
    def gaps(self) -> list[Gap]:
        """Every gap of the run."""
        by_tunnel = [
            self._probe_gap(Flow.from_json(probe), start_s, end_s)
            for probe in self.probes.values()
            if probe["marked"]
            for start_s, end_s in probe["gaps"]
        ]
        by_tunnel += [
            Gap(
                Flow.from_json(gap),
                gap["start_s"],
                math.inf if gap["end_s"] is None else gap["end_s"],
                gap["resolution_s"],
                "packets" if self._emulated else "model",
            )
            for gap in self._results.lines("raw/gaps.jsonl")
        ]
        own = defaultdict(list)
        for gap in by_tunnel:
            own[gap.flow].append(gap)
        return by_tunnel + [
            gap for entry, gap, _ in self._silences if not self._explains(own[gap.flow], entry, gap)
        ]

    def _probe_gap(self, flow: Flow, start_s: float, end_s: float | None) -> Gap:
        end_s = math.inf if end_s is None else end_s
        if self._emulated:
            period_s = self._results.scenario.emulation.probe_period_s
            return Gap(flow, start_s, end_s, period_s, "probes")
        return Gap(flow, start_s, end_s, 0.0, "model")

    def _explains(self, by_tunnel: list[Gap], entry: int, silence: Gap) -> bool:
        """Whether a silence in an entry's samples is already explained by its flow's tunnel gaps.

        TCP's backing off after a gap counts as convergence, not outage. So does a pause that the
        controller orders and ends, unless the flow had no way through meanwhile.
        """
        slack_s = silence.resolution_s + LONGEST_LEAD_S
        near = [
            gap
            for gap in by_tunnel
            if gap.ms and gap.start_s - slack_s < silence.start_s < gap.end_s + slack_s
        ]
        if (covered := any(g.ms >= silence.ms for g in near)) or math.isinf(silence.end_s):
            return covered
        during = self._results.series.between(silence.start_s, silence.end_s).allowed_mbps[:, entry]
        if 2 * np.count_nonzero(during) <= len(during):
            return not any(gap.end_s + gap.resolution_s >= silence.end_s for gap in near)
        return bool(near) and self._results.scenario.traffic[entry].protocol == "tcp"

    @cached_property
    def _silences(self) -> list[tuple[int, Gap, float]]:
        """Each time that an entry stopped receiving, for any reason; and when the silence ended."""
        traffic = self._results.scenario.traffic  # a user's command is silent when it likes
        entries = [index for index, entry in enumerate(traffic) if entry.partner is None]
        return [(entry, *each) for entry in entries for each in self._silences_of(entry)]

    def _silences_of(self, entry: int) -> Iterator[tuple[Gap, float]]:
        results, step_s = self._results, self._results.interval_s
        series, flow = results.series, results.scenario.traffic[entry].flow
        received, allowed = series.received_mbps[:, entry], series.allowed_mbps[:, entry]
        warm_up = len(received) - len(results.wanted_mbps)
        wanted = np.r_[np.ones(warm_up), results.wanted_mbps[:, entry]]
        silent = (received < 1e-6) & (wanted > 0)
        packet = packet_mbps(results.summary["scale"]) if self._emulated else 0.0
        for first, after in true_runs(silent):
            if not first or received[first - 1] < 1e-6:
                continue  # it was not flowing, so it did not stop
            until_s = float(series.time_s[after - 1]) + step_s
            recent = received[max(0, first - 20) : first].mean()
            rates = np.minimum(allowed[first:after], recent)
            # What is allowed nothing misses the packets that it was getting before.
            if np.where(rates > 0, rates, recent).sum() < FEWEST_MISSED * packet:
                continue
            slowest = min(recent, rates[-1] or recent)
            spacing_s = float(step_s * packet / slowest)
            start_s = min(float(series.time_s[first]) + step_s * packet / recent, until_s - 1e-3)
            end_s = math.inf if after == len(silent) else until_s - spacing_s
            if end_s > start_s:
                resolution_s = 2 * (step_s + spacing_s)
                yield Gap(flow, float(start_s), end_s, resolution_s, "samples"), until_s

    def _records(self, at_s: float) -> list[Record]:
        return [r for r in self._results.played if r["at_s"] == at_s]

    def _probed(self, at_s: float) -> set[Flow]:
        numbers = (number for record in self._records(at_s) for number in record["probes"])
        return {Flow.from_json(self.probes[n]) for n in numbers if n in self.probes}

    def _touched(self, at_s: float) -> set[Flow]:
        if (scenario := self._results.scenario).control.app:  # its paths are not known
            return {entry.flow for entry in scenario.traffic}
        events = list(map(logged_event, self._records(at_s)))
        return {
            Flow.from_json(flow)
            for allocation in self._results.records("allocation", -math.inf, at_s)[-1:]
            for flow in allocation["flows"]
            for tunnel in flow["tunnels"]
            if any(touches(event, tuple(tunnel["path"])) for event in events)
        }

    def _wanting(self, at_s: float) -> set[Flow]:
        results = self._results
        first, last = (
            min(time_s, results.measured_s) / results.interval_s
            for time_s in (at_s, results.scenario.next_event_s(at_s))
        )
        wanted = results.wanted_mbps[max(0, math.ceil(first) - 1) : math.ceil(last) + 1]
        return {results.scenario.traffic[n].flow for n in np.flatnonzero(wanted.any(axis=0))}


def _worst(gaps: list[Gap]) -> Gap:
    """One flow's longest gap, with a resolution that covers its other tunnels too."""
    worst = max(gaps, key=lambda gap: gap.ms)
    return worst._replace(resolution_s=(longest(gaps)[1] or 0) / 1000)
