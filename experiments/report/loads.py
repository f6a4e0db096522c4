"""What each link direction carried, and what was wrong with it."""

import math
from collections import defaultdict
from itertools import groupby, pairwise
from typing import NamedTuple

from experiments.analysis.conditions import Condition, Conditions
from experiments.results import Results
from experiments.scenario.events import Fault, logged_event
from topos.model import Link, Pair

Timeline = list[tuple[float, Condition]]  # each with the time from which it holds


class Load(NamedTuple):
    """What one link direction carried in a run. `peak` is that of its busiest second."""

    link: Link
    mean: float  # shares of the capacity that it had at the time
    peak: float
    drops: int  # at its queues
    faults: list[str]
    loss_percent: float  # at random, at its worst


def link_loads(results: Results) -> list[Load]:
    """Return the load of every link direction, the idle ones too."""
    mbit: dict[Pair, dict[int, float]] = defaultdict(lambda: defaultdict(float))  # by second
    spans_s: dict[int, dict[float, float]] = defaultdict(dict)  # by second, and sample
    drops: dict[Pair, int] = defaultdict(int)
    last_s = 0.0
    for sample in results.links:
        if 0 <= sample.time_s < results.scenario.duration_s:
            pair = sample.wire.pair
            mbit[pair][int(sample.time_s)] += sample.load_mbps * sample.interval_s
            spans_s[int(sample.time_s)][sample.time_s] = sample.interval_s
            drops[pair] += sample.drops
            last_s = max(last_s, sample.time_s + sample.interval_s)
    # An idle link writes no rows, so the last row need not be the end.
    span_s = max(last_s, results.measured_s) or 1
    covered_s = {second: sum(spans.values()) for second, spans in spans_s.items()}
    return [
        Load(
            results.scenario.topology.link[pair],
            sum(mbit[pair].values()) / _room_mbit(timeline, 0, span_s),
            max(
                (x / _room_mbit(timeline, s, s + covered_s[s]) for s, x in mbit[pair].items()),
                default=0,
            ),
            drops[pair],
            list(dict.fromkeys(each.fault for _, each in timeline if each.fault)),
            max(each.loss_percent for _, each in timeline),
        )
        for pair, timeline in _timelines(results).items()
    ]


def _timelines(results: Results) -> dict[Pair, Timeline]:
    conditions = Conditions(results.scenario)
    found = {pair: [(-math.inf, conditions.of(pair))] for pair in results.scenario.topology.link}
    faults = (event for event in map(logged_event, results.played) if isinstance(event, Fault))
    for at_s, events in groupby(faults, lambda event: event.at_s):
        for event in events:
            conditions.apply(event)
        for pair, timeline in found.items():
            if (now := conditions.of(pair)) != timeline[-1][1]:
                timeline.append((at_s, now))
    return found


def _room_mbit(timeline: Timeline, start_s: float, end_s: float) -> float:
    return sum(
        max(0, min(until_s, end_s) - max(from_s, start_s)) * each.capacity_mbps
        for (from_s, each), (until_s, _) in pairwise([*timeline, (math.inf, timeline[0][1])])
    )
