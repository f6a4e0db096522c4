"""What each fault did to each traffic entry, by the run's samples alone."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from experiments.results import Results
from experiments.scenario.events import Fault, KillEvent
from testbed.measurement.fidelity import packet_mbps
from topos.model import Flow

REPAIRS = ("link_up", "switch_up", "heal", "undrain")
LEAST_FALL = 0.05
FEWEST_MISSED = 5  # packets: of a slow flow, one more or less is chance


class Fate(NamedTuple):
    """One entry, in the second half of the time before a fault and of the time after it."""

    before_mbps: float
    after_mbps: float
    fall: float  # from what it had and still wanted; 0 if that is too little to tell
    outage_ms: float  # infinite if it never ended
    modelled: bool

    @property
    def harm(self) -> tuple[float, float]:
        """For ranking. It is (0, 0) if the entry was not hurt."""
        return self.fall, self.outage_ms


class Incident(NamedTuple):
    """The faults of one moment, and the fate of every entry."""

    at_s: float
    what: str
    fates: list[Fate]

    @property
    def hurt(self) -> list[int]:
        """The entries that fell or were out, the worst first."""
        hurt = (entry for entry, fate in enumerate(self.fates) if any(fate.harm))
        return sorted(hurt, key=lambda entry: self.fates[entry].harm, reverse=True)


def incidents(results: Results) -> list[Incident]:
    """Return those that the run measured, in time order."""
    scenario, found = results.scenario, []
    times_s = [0, *(event.at_s for event in scenario.events), results.measured_s]
    for at_s, events in groupby(scenario.events, lambda event: event.at_s):
        faults = [
            event.describe(scenario)
            for event in events
            if isinstance(event, Fault | KillEvent)
            and (getattr(event, "turns", None) or event.kind) not in REPAIRS
        ]
        if faults and at_s < results.measured_s:
            # Events that follow within a sample or two are one change.
            near_s = 2 * results.interval_s - 1e-6
            since_s = max((s for s in times_s if s < at_s - near_s), default=0)
            until_s = min((s for s in times_s if s > at_s + near_s), default=math.inf)
            fates = _fates(results, since_s, at_s, min(until_s, results.measured_s))
            found.append(Incident(at_s, "; ".join(faults), fates))
    return found


def most_hurt(results: Results) -> list[int]:
    """Return the entries that any fault hurt, the worst first."""
    worst: dict[int, tuple[float, float]] = {}
    for incident in incidents(results):
        for entry in incident.hurt:
            worst[entry] = max(incident.fates[entry].harm, worst.get(entry, (0, 0)))
    return sorted(worst, key=worst.__getitem__, reverse=True)


def _fates(results: Results, since_s: float, at_s: float, until_s: float) -> list[Fate]:
    received, step_s = results.series.between(0, math.inf).received_mbps, results.interval_s

    def second_half(start_s: float, end_s: float) -> slice:
        end = min(max(math.floor(end_s / step_s + 1e-6), 1), len(received))
        return slice(min(math.ceil((start_s + end_s) / 2 / step_s - 1e-6), end - 1), end)

    early, late = second_half(since_s, at_s), second_half(at_s, until_s)
    wanted = results.wanted_mbps[late].mean(axis=0)
    before = received[early].mean(axis=0) if at_s >= step_s else results.wanted_mbps[0]
    before, after = np.nan_to_num(before, posinf=0), received[late].mean(axis=0)
    due = np.minimum(before, wanted)
    emulated = results.summary["mode"] == "emulated"
    samples = min(late.stop - late.start, early.stop - early.start)
    chance = FEWEST_MISSED * packet_mbps(results.summary["scale"]) / samples if emulated else 0
    fell = due - after > np.maximum(LEAST_FALL * due, chance)
    falls = np.divide(due - after, due, out=np.zeros_like(due), where=fell)
    outages = {
        Flow.from_json(gap): math.inf if gap["outage_ms"] is None else gap["outage_ms"]
        for event in results.summary["events"]
        if event["at_s"] == at_s
        for gap in event["outages"]
    }
    return [
        Fate(
            float(before[n]),
            float(after[n]),
            round(float(falls[n]), 3),
            outages.get(entry.flow, 0) if due[n] else 0,
            not results.why_unmodelled("throughput", [n], since_s, until_s),
        )
        for n, entry in enumerate(results.scenario.traffic)
    ]
