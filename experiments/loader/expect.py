"""A scenario's `expect` list."""

from collections.abc import Callable, Sequence
from decimal import Decimal

from experiments.expectation import OF_EVENTS, Expectation, Measure, Selector
from experiments.loader.traffic import Fields, read_protocol, read_site
from experiments.loader.tree import Value
from experiments.scenario import Scenario
from topos import names, units
from topos.errors import InputError

TRAFFIC_KEYS = ("src", "dst", "class", "protocol", "service")
TIME_KEYS = ("at", "from", "until")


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


READERS: dict[Measure, Callable[[str], float]] = {
    "throughput": units.rate_mbps,
    "loss": _percent,
    "outage": _milliseconds,
    "convergence": units.time_s,
    "update_steps": _count,
    "delay_p50": _milliseconds,
    "delay_p99": _milliseconds,
    "completion": units.time_s,
}


def keys_of(measure: Measure) -> Sequence[str]:
    """Return the keys that an expectation on `measure` may have besides its bounds."""
    if measure == "completion":
        return ("name", *TRAFFIC_KEYS)
    traffic = {"outage": TRAFFIC_KEYS[:3], "update_steps": ()}.get(measure, TRAFFIC_KEYS)
    return ("name", *TIME_KEYS, *traffic, *(() if measure in OF_EVENTS else ("each",)))


def read_expectations(section: Value, scenario: Scenario) -> tuple[Expectation, ...]:
    """Read the `expect` list, checking it against the scenario's traffic, events and length."""
    return tuple(_read(item, scenario) for item in section.items())


def _read(item: Value, scenario: Scenario) -> Expectation:
    fields = item.fields((), (*READERS, *keys_of("throughput")))
    if len(measures := [measure for measure in READERS if measure in fields]) != 1:
        item.fail(f"an expectation needs exactly one of {', '.join(READERS)}")
    measure = measures[0]
    least, most = _bounds(fields.pop(measure), READERS[measure])
    for key, value in fields.items():
        if key not in keys_of(measure):
            value.fail(f"`{key}` does not go with {measure}; use {', '.join(keys_of(measure))}")
    times = {f"{key}_s": fields[key].read(units.time_s) for key in TIME_KEYS if key in fields}
    if "at" in fields and len(times) > 1:
        fields["at"].fail("give either `at`, for an event, or `from` and `until`")
    if "until" in fields and times["until_s"] <= times.get("from_s", 0):
        fields["until"].fail("`until` must be later than `from`")
    expectation = Expectation(
        measure=measure,
        least=least,
        most=most,
        traffic=read_selector(item, fields, scenario),
        each="each" in fields and fields["each"].boolean(),
        name=fields["name"].text() if "name" in fields else None,
        **times,
    )
    if problem := expectation.misfit(scenario.duration_s, (e.at_s for e in scenario.events)):
        item.fail(problem)
    chosen = (scenario.traffic[entry] for entry in expectation.entries(scenario.traffic))
    if measure == "completion" and not any(entry.transfer_bytes for entry in chosen):
        item.fail("completion is measured of a `transfer`, and this traffic has none")
    return expectation


def _bounds(value: Value, parse: Callable[[str], float]) -> tuple[float | None, float | None]:
    if not value.is_mapping or not (given := value.fields((), ("min", "max"))):
        value.fail(f"{value.label} needs `min`, `max` or both, as in {value.label}: {{max: …}}")
    least, most = (given[key].read(parse) if key in given else None for key in ("min", "max"))
    if least is not None and most is not None and least > most:
        given["min"].fail(f"min, {given['min'].text()}, is over max, {given['max'].text()}")
    return least, most


def read_selector(item: Value, fields: Fields, scenario: Scenario) -> Selector | None:
    """Read whichever of `TRAFFIC_KEYS` are given, refusing them if no traffic matches."""
    services = {entry.service for entry in scenario.traffic}
    readers: dict[str, Callable[[Value], str]] = {
        "src": lambda value: read_site(value, scenario.topology),
        "dst": lambda value: read_site(value, scenario.topology),
        "class": lambda value: value.read(names.traffic_class),
        "protocol": read_protocol,
        "service": lambda value: value.read(lambda text: names.choice("service", text, services)),
    }
    if not (given := {key: read(fields[key]) for key, read in readers.items() if key in fields}):
        return None
    selector = Selector.model_validate(given)
    if not selector.entries(scenario.traffic):
        flows = list(dict.fromkeys(f"{e.flow} {e.protocol}" for e in scenario.traffic))
        listed = ", ".join(flows[:5]) + (f" and {len(flows) - 5} more" if flows[5:] else "")
        item.fail(f"no traffic matches {selector}; there is {listed}")
    return selector
