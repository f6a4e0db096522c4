"""One item of a scenario's `expect` list: bounds on a measure, for some traffic and some time."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from testbed.settings import Sender
from topos.model import TrafficClass

Measure = Literal[
    "throughput",
    "loss",
    "outage",
    "convergence",
    "update_steps",
    "delay_p50",
    "delay_p99",
    "completion",
]
UNITS: dict[Measure, str] = {
    "throughput": "Mbit/s",
    "loss": "%",
    "outage": "ms",
    "convergence": "s",
    "update_steps": "",
    "delay_p50": "ms",
    "delay_p99": "ms",
    "completion": "s",
}
PERCENTILES = {"delay_p50": 50, "delay_p99": 99}
OF_EVENTS = ("outage", "convergence", "update_steps")


class Selector(BaseModel):
    """A filter that picks traffic entries. A field that is None matches any entry."""

    model_config = ConfigDict(extra="forbid", frozen=True, validate_by_name=True)

    src: str | None = None
    dst: str | None = None
    cls: TrafficClass | None = Field(default=None, alias="class")
    protocol: str | None = None
    service: str | None = None

    def entries(self, traffic: Sequence[Sender]) -> list[int]:
        """Return the positions in `traffic` of the entries that match."""
        wanted = self.model_dump(exclude_none=True).items()
        return [i for i, e in enumerate(traffic) if all(getattr(e, k) == v for k, v in wanted)]

    def __str__(self) -> str:
        pair = f"{self.src or 'any'} → {self.dst or 'any'}" if self.src or self.dst else None
        return " ".join(filter(None, (pair, self.cls, self.protocol, self.service)))


class Expectation(BaseModel):
    """A lower bound, an upper bound or both on one measure, which a run must meet to pass."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    measure: Measure
    least: float | None = None  # in the measure's unit
    most: float | None = None
    traffic: Selector | None = None  # None: no traffic is named
    each: bool = False  # whether every entry is judged alone
    at_s: float | None = None  # the events at this time, and what follows until the next
    from_s: float = 0
    until_s: float | None = None  # None: the end, however long the run is made
    name: str | None = None

    def entries(self, traffic: Sequence[Sender]) -> list[int]:
        """Return the positions in `traffic` of the entries it judges: all, if none is named."""
        return (self.traffic or Selector()).entries(traffic)

    def covers(self, event_s: float) -> bool:
        """Return whether it applies to an event at `event_s` seconds."""
        if self.at_s is not None:
            return event_s == self.at_s
        return self.from_s <= event_s < (self.until_s or math.inf)

    def misfit(self, duration_s: float, events_s: Iterable[float]) -> str | None:
        """Return why it cannot judge a run of this length and these event times, or None."""
        if self.from_s >= duration_s or (self.until_s or 0) > duration_s:
            return f"the window goes past the end, at {duration_s:g} s"
        times = sorted(set(events_s))
        needs_event = self.at_s is not None or self.measure in OF_EVENTS
        if needs_event and not any(map(self.covers, times)):
            listed = ", ".join(f"{time_s:g} s" for time_s in times[:10])
            hint = f"; there are events at {listed}" if times else ""
            return f"there is no event {self._when() or f'to measure {self.measure} by'}{hint}"
        return None

    def excess(self, value: float) -> float:
        """Return how far `value` is outside the bounds; the result is negative inside them."""
        below = -math.inf if self.least is None else self.least - value
        return max(below, -math.inf if self.most is None else value - self.most)

    def amount(self, value: float) -> str:
        """Format `value` with the measure's unit, as in "50 ms"."""
        unit = UNITS[self.measure]
        return f"{value:.10g}{unit if unit in ('', '%') else f' {unit}'}"

    def bounds(self) -> str:
        """Put the bounds in words, as in "at most 50 ms"."""
        sides = (("at least", self.least), ("at most", self.most))
        return " and ".join(f"{word} {self.amount(v)}" for word, v in sides if v is not None)

    def title(self) -> str:
        """Return its `name`, or else a title made of its measure, traffic and time."""
        whose = " ".join(filter(None, ("each" * self.each, str(self.traffic or ""))))
        parts = (self.measure.replace("_", " "), whose and f"of {whose}", self._when())
        return self.name or " ".join(filter(None, parts))

    def _when(self) -> str:
        if self.at_s is not None:
            return f"at {self.at_s:g} s"
        if self.until_s is not None:
            return f"from {self.from_s:g} s until {self.until_s:g} s"
        return f"from {self.from_s:g} s" if self.from_s else ""
