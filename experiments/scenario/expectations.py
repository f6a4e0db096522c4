"""One item of a scenario's `expect` list: bounds on a measure, for some traffic and some time."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import ConfigDict, Field, create_model

from experiments.scenario.form import (
    FRACTION,
    RATE,
    TIME,
    Form,
    Spelling,
    by_key,
    keys_of,
    parsed,
    read,
)
from experiments.scenario.traffic import Class, Protocol, Site, World
from experiments.scenario.tree import Value
from testbed.settings import Sender
from topos import names, units
from topos.errors import InputError


def _percent(text: str) -> float:
    """Read a percentage. The % is required: a bare 1 could mean 1% or 100%."""
    share = units.number(text)
    if share > 1 or (share and not text.strip().endswith("%")):
        raise InputError(f"{text!r} is not a percentage from 0 to 100, such as 1%")
    return float(100 * Decimal(str(share)))


def _milliseconds(text: str) -> float:
    """Read a short time. A unit is required: a bare 50 would be seconds, but meant as ms."""
    if (time_ms := units.time_ms(text)) != units.time_ms(text, "s"):
        raise InputError(f"give {text!r} a unit, as in {text}ms")
    return time_ms


def _count(text: str) -> float:
    if not text.isdecimal():
        raise InputError(f"expected a whole number of steps, not {text!r}")
    return units.number(text)


class _Kind(NamedTuple):
    """A measure's unit, how its bounds are written, and the keys that may stand beside them."""

    unit: str
    bound: Spelling
    keys: tuple[str, ...]


_TRAFFIC = ("src", "dst", "class", "protocol", "service")
_WINDOW = ("name", "at", "from", "until")
_ALL = (*_WINDOW, *_TRAFFIC, "each")

Measure = Literal[
    "throughput",
    "loss",
    "outage",
    "convergence",
    "update_steps",
    "delay_p50",
    "delay_p99",
    "completion",
    "demand_met",
    "utilisation",
]
_MEASURES: dict[Measure, _Kind] = {
    "throughput": _Kind("Mbit/s", parsed(units.rate_mbps, RATE), _ALL),
    "loss": _Kind("%", parsed(_percent, FRACTION), _ALL),
    "outage": _Kind("ms", parsed(_milliseconds, TIME), (*_WINDOW, "src", "dst", "class")),
    "convergence": _Kind("s", parsed(units.time_s, TIME), (*_WINDOW, *_TRAFFIC)),
    "update_steps": _Kind("", parsed(_count, {"type": "integer", "minimum": 0}), _WINDOW),
    "delay_p50": _Kind("ms", parsed(_milliseconds, TIME), _ALL),
    "delay_p99": _Kind("ms", parsed(_milliseconds, TIME), _ALL),
    "completion": _Kind("s", parsed(units.time_s, TIME), ("name", *_TRAFFIC)),
    "demand_met": _Kind("%", parsed(_percent, FRACTION), _ALL),
    "utilisation": _Kind("%", parsed(_percent, FRACTION), _WINDOW),
}
UNITS = {measure: kind.unit for measure, kind in _MEASURES.items()}
PERCENTILES = {"delay_p50": 50, "delay_p99": 99}
OF_EVENTS = ("outage", "convergence", "update_steps")


class Selector(Form):
    """A filter that picks traffic entries. A field that is None matches any entry."""

    src: Site | None = None
    dst: Site | None = None
    cls: Class | None = Field(default=None, alias="class")
    protocol: Protocol | None = None
    service: str | None = None

    def entries(self, traffic: Sequence[Sender]) -> list[int]:
        """Return the positions in `traffic` of the entries that match."""
        wanted = self.model_dump(exclude_none=True).items()
        return [i for i, e in enumerate(traffic) if all(getattr(e, k) == v for k, v in wanted)]

    def resolve(self, value: Value, world: World) -> "Selector | None":
        """Return the filter among a larger form's keys, if any, refusing one that picks nothing."""
        if self.service:
            services = {entry.service for entry in world.traffic}
            value.at("service").read(lambda text: names.choice("service", text, services))
        given = self.model_dump(include=set(Selector.model_fields), exclude_none=True)
        if not (selector := Selector(**given)).entries(world.traffic):
            flows = list(dict.fromkeys(f"{e.flow} {e.protocol}" for e in world.traffic))
            listed = ", ".join(flows[:5]) + (f" and {len(flows) - 5} more" if flows[5:] else "")
            value.fail(f"no traffic matches {selector}; there is {listed}")
        return selector if given else None

    def __str__(self) -> str:
        pair = f"{self.src or 'any'} → {self.dst or 'any'}" if self.src or self.dst else None
        return " ".join(filter(None, (pair, self.cls, self.protocol, self.service)))


class Expectation(Form):
    """A lower bound, an upper bound or both on one measure, which a run must meet to pass."""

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

    def misfit(self, duration_s: float, events_s: Iterable[float] | None) -> str | None:
        """Return why it cannot judge a run of this length and these event times, or None."""
        if self.from_s >= duration_s or (self.until_s or 0) > duration_s:
            return f"the window goes past the end, at {duration_s:g} s"
        if events_s is None:  # they are not all known yet
            return None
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
        whose = " ".join(filter(None, ("each" if self.each else "", str(self.traffic or ""))))
        parts = (self.measure.replace("_", " "), whose and f"of {whose}", self._when())
        return self.name or " ".join(filter(None, parts))

    def written(self) -> dict[str, Any]:
        """Return its item of `expect`."""
        unit, sides = UNITS[self.measure], (("min", self.least), ("max", self.most))
        bounds = {key: f"{v}{unit}" if unit else int(v) for key, v in sides if v is not None}
        rest = by_key(self, "measure", "least", "most", "traffic")
        return {self.measure: bounds, **by_key(self.traffic or Selector()), **rest}

    def _when(self) -> str:
        if self.at_s is not None:
            return f"at {self.at_s:g} s"
        if self.until_s is not None:
            return f"from {self.from_s:g} s until {self.until_s:g} s"
        return f"from {self.from_s:g} s" if self.from_s else ""


class _Bounds(Form):
    model_config = ConfigDict(json_schema_extra={"minProperties": 1})

    min: float | None = None
    max: float | None = None

    def check(self, value: Value, world: World) -> None:
        if self.min is not None and self.max is not None and self.min > self.max:
            least, most = value.at("min"), value.at("max")
            least.fail(f"min, {least.text()}, is over max, {most.text()}")


def _bounds_of(measure: Measure) -> Any:
    bound: Any = (Annotated[float, _MEASURES[measure].bound] | None, None)
    return create_model(measure, __base__=_Bounds, min=bound, max=bound)


class _Judged(Selector):
    model_config = ConfigDict(
        json_schema_extra={
            "oneOf": [
                {"required": [measure], "propertyNames": {"enum": [measure, *kind.keys]}}
                for measure, kind in _MEASURES.items()
            ]
        }
    )

    name: str | None = None
    at_s: float | None = None
    from_s: float = 0
    until_s: float | None = None
    each: bool = False

    def check(self, value: Value, world: World) -> None:
        if value.has("at") and (value.has("from") or value.has("until")):
            value.at("at").fail("give either `at`, for an event, or `from` and `until`")
        if self.until_s is not None and self.until_s <= self.from_s:
            value.at("until").fail("`until` must be later than `from`")


_BOUNDS: Any = {measure: (_bounds_of(measure) | None, None) for measure in _MEASURES}
ExpectationForm: Any = create_model("Expectation", __base__=_Judged, **_BOUNDS)
"""An item of `expect`."""


def read_expectation(item: Value, world: World, events_s: Iterable[float] | None) -> Expectation:
    """Read an item of `expect`, checking it against the traffic, the length and events' times."""
    given = item.fields(optional=keys_of(ExpectationForm))
    if len(measures := [measure for measure in _MEASURES if measure in given]) != 1:
        item.fail(f"an expectation needs exactly one of {', '.join(_MEASURES)}")
    measure, keys = measures[0], _MEASURES[measures[0]].keys
    if not (value := given.pop(measure)).is_mapping or not value.pairs():
        value.fail(f"{measure} needs `min`, `max` or both, as in {measure}: {{max: …}}")
    for key, value in given.items():
        if key not in keys:
            value.fail(f"`{key}` does not go with {measure}; use {', '.join(keys)}")
    form = read(item, ExpectationForm, world)
    bounds, traffic = getattr(form, measure), form.resolve(item, world)
    rest = form.model_dump(include=set(Expectation.model_fields), exclude_unset=True)
    expectation = Expectation(
        measure=measure, least=bounds.min, most=bounds.max, traffic=traffic, **rest
    )
    if problem := expectation.misfit(world.duration_s, events_s):
        item.fail(problem)
    chosen = (world.traffic[entry] for entry in expectation.entries(world.traffic))
    if measure == "completion" and not any(entry.transfer_bytes for entry in chosen):
        item.fail("completion is measured of a `transfer`, and this traffic has none")
    return expectation
