"""What each link direction carried, and which links failed."""

from collections import defaultdict
from typing import NamedTuple

from experiments.analysis.impact import FAILURES
from experiments.results import Results
from topos.model import Link, Pair, both_ways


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
    failed = _failed(results)
    return [
        Load(
            link,
            sum(mbit[pair].values()) / span_s / link.capacity_mbps,
            max((x / covered_s[second] for second, x in mbit[pair].items()), default=0)
            / link.capacity_mbps,
            drops[pair],
            pair in failed,
        )
        for pair, link in results.scenario.topology.link.items()
    ]


def _failed(results: Results) -> set[Pair]:
    failed: set[Pair] = set()
    for event in results.summary["events"]:
        if event["kind"] == "switch_down":
            failed |= {pair for pair in results.scenario.topology.link if event["site"] in pair}
        elif event["kind"] in FAILURES:
            src, dst = event["link"]
            failed |= {(src, dst)} if event.get("one_way") else both_ways([(src, dst)])
    return failed
