"""The figures that a simulation does not give, because its model does not hold for them."""

import math
from collections import defaultdict
from collections.abc import Iterable

from experiments.results import UNMODELLED, Results

CAUSES = {
    "congestion": ("TCP fills a queue", ("loss", "convergence")),
    "cut": ("TCP recovers from a cut link", ("convergence",)),
    "random loss": ("TCP meets random loss", ("completion", "convergence")),
    "rare loss": ("TCP meets too few losses to settle", ("throughput", "completion")),
    "timeouts": ("loss makes TCP time out often", ("throughput", "completion")),
    "shallow queue": ("TCP fills too short a queue", ("throughput", "completion")),
}
"""By the simulator's name for it: what happens, and the measures that are then unknown."""


class Unmodelled:
    """What a run says of the times for which its model did not hold. An emulation has none."""

    def __init__(self, results: Results) -> None:
        self._traffic = results.scenario.traffic
        self._spans = defaultdict(list)
        for span in results.lines(UNMODELLED):
            self._spans[span["entry"]].append(span)

    def why(
        self, measure: str, entries: Iterable[int], start_s: float = 0, end_s: float = math.inf
    ) -> str | None:
        """Say why `measure` is unknown for one of `entries` between two times, if it is."""
        for entry in entries:
            for span in self._spans.get(entry, ()):
                what, measures = CAUSES[span["cause"]]
                until_s = math.inf if span["end_s"] is None else span["end_s"]
                during = span["start_s"] < end_s and (
                    until_s > start_s or span["start_s"] >= start_s
                )
                if measure in measures and during:
                    figure = f"the {measure} of {self._traffic[entry].flow}, where {what}"
                    return f"the simulator does not model {figure}. Run it with real packets"
        return None
