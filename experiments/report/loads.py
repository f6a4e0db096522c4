"""What each link direction carried, and which links failed."""

from collections import defaultdict
from typing import NamedTuple

from experiments.analysis.impact import FAILURES, touches
from experiments.results import Results
from experiments.scenario.events import logged_event
from topos.model import Link, Pair


class Load(NamedTuple):
    """What one link direction carried in a run. `peak` is that of its busiest second."""

    link: Link
    mean: float  # shares of capacity, over every queue and physical link
    peak: float
    drops: int
    failed: bool  # at some time, whole or in part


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
    failures = [logged_event(record) for record in results.played if record["kind"] in FAILURES]
    capacity = results.scenario.capacities()
    return [
        Load(
            link,
            sum(mbit[pair].values()) / span_s / capacity(pair, 0, span_s),
            max(
                (
                    x / covered_s[s] / capacity(pair, s, s + covered_s[s])
                    for s, x in mbit[pair].items()
                ),
                default=0,
            ),
            drops[pair],
            any(touches(failure, pair) for failure in failures),
        )
        for pair, link in results.scenario.topology.link.items()
    ]
