"""Judge a run by its scenario's expectations. What could not be measured is a miss."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from controller.fabric import Wire
from experiments.analysis.convergence import after_event
from experiments.analysis.metrics import (
    COMPLETE,
    SCHEME,
    WHY_NO_DELAY,
    completions_s,
    failed_checks,
)
from experiments.analysis.outage import Gap, Outages, longest
from experiments.analysis.partition import name_some
from experiments.results import Results
from experiments.scenario.expectations import OF_EVENTS, PERCENTILES, UNITS, Expectation
from experiments.summary import Bound, Judged, Judgement
from testbed.measurement import delays
from testbed.measurement.fidelity import Series
from testbed.packets import PROBE_PERIOD_S

Reading = tuple[float, str]
"""A value, and which entry or event it is of, if there are several."""
_MODELLED_AS = {"demand_met": "throughput", "utilisation": "throughput"}


class Unmeasured(Exception):
    """Raised when a measure has no value. The message says why."""


def judged(results: Results) -> Judged:
    """Return the summary's `expectations` key, or {}. `fidelity` and `events` must be there."""
    scenario, fidelity = results.scenario, results.summary["fidelity"]
    if not scenario.expect:
        return {}
    checks = [check(expectation, results) for expectation in scenario.expect]
    met = all(each["passed"] for each in checks)
    judgement: Judgement = {"verdict": "met" if met else "missed", "checks": checks}
    whole = {COMPLETE, SCHEME}.isdisjoint(failed_checks(fidelity))
    if fidelity["verdict"] != "valid" and not (scenario.allow_degraded and whole):
        judgement["verdict"] = "degraded"
    return {"expectations": judgement}


def check(expectation: Expectation, results: Results) -> Bound:
    """Judge one expectation. Of several readings, the worst against the bounds is reported."""
    value: float | None = None
    try:
        read = _of_events if expectation.measure in OF_EVENTS else _of_samples
        read = _of_transfers if expectation.measure == "completion" else read
        readings = list(read(expectation, results))
        value, which = max(readings, key=lambda reading: expectation.excess(reading[0]))
        value = float(f"{value:.6g}")  # round-off in a sum is no miss
        measured = expectation.amount(value) + (
            f" ({which})" if readings[1:] or expectation.measure == "utilisation" else ""
        )
        if expectation.measure == "outage":
            measured += _coarseness(expectation, results)
    except Unmeasured as why:
        measured = str(why)
    return {
        "name": expectation.title(),
        "expected": expectation.bounds(),
        "measured": measured,
        "passed": value is not None and expectation.excess(value) <= 0,
        "value": value,
        "unit": UNITS[expectation.measure],
    }


def _of_samples(expectation: Expectation, results: Results) -> Iterator[Reading]:
    scenario = results.scenario
    if expectation.at_s is None:
        series = _window(results, expectation.from_s, expectation.until_s or scenario.duration_s)
    else:
        series = _window(results, expectation.at_s, _next_s(results, expectation.at_s))
    entries = expectation.entries(scenario.traffic)
    span = series.time_s[0], series.time_s[-1] + results.interval_s
    _require_model(
        results, _MODELLED_AS.get(expectation.measure, expectation.measure), entries, *span
    )
    if expectation.measure == "utilisation":
        yield _utilisation(results, *span)
        return
    for group in [[entry] for entry in entries] if expectation.each else [entries]:
        which = str(scenario.traffic[group[0]].flow)
        named = f" ({which})" if expectation.each else ""
        if expectation.measure == "throughput":
            yield float(series.mean("received_mbps")[group].sum()), which
        elif expectation.measure == "demand_met":
            if (met := results.demand_met_percent(group, *span)) is None:
                raise Unmeasured(f"there was no bounded demand{named}")
            yield met, which
        elif expectation.measure in PERCENTILES:
            delay_ms = results.joint_delay_ms(group, PERCENTILES[expectation.measure], *span)
            if math.isnan(delay_ms):
                raise Unmeasured(_why_no_delay(results, group, span) + named)
            yield delay_ms, which
        elif unserved := [scenario.traffic[n].flow for n in group if n in results.unserved]:
            raise Unmeasured(f"{name_some(list(map(str, unserved)))} could not connect")
        elif sent := series.sent[:, group].sum():
            yield float(100 * series.lost[:, group].sum() / sent), which
        else:
            raise Unmeasured(f"nothing was sent{named}")


def _utilisation(results: Results, start_s: float, end_s: float) -> Reading:
    """The share of its capacity that the busiest direction of a physical link carried."""
    mbit: dict[Wire, float] = defaultdict(float)
    for sample in results.links:
        overlap_s = min(sample.time_s + sample.interval_s, end_s) - max(sample.time_s, start_s)
        mbit[sample.wire] += sample.load_mbps * max(overlap_s, 0)
    capacity, planes = results.scenario.capacities(), results.scenario.topology.planes
    shares = (
        (each / (end_s - start_s) / capacity(w.pair, start_s, end_s) * planes, f"{w.src} → {w.dst}")
        for w, each in mbit.items()
    )
    share, which = max(shares, default=(0, "no link"))
    return 100 * min(share, 1), which  # a shaper that makes up for lost time can pass 100%


def _require_model(results: Results, measure: str, entries: Sequence[int], *span: float) -> None:
    if why := results.why_unmodelled(measure, entries, *span):
        raise Unmeasured(why)


def _why_no_delay(results: Results, entries: Sequence[int], span: tuple[float, float]) -> str:
    if not np.isin(results.delays_between(*span)[:, delays.ENTRY], entries).any():
        return "no packet arrived"
    mode = results.summary["mode"]
    how = "with real packets" if mode == "simulated" else "on the virtual clock at scale 1"
    return f"{WHY_NO_DELAY[mode]}. Run it {how}"


def _of_transfers(expectation: Expectation, results: Results) -> Iterator[Reading]:
    traffic, taken_s = results.scenario.traffic, completions_s(results)
    if not (chosen := [entry for entry in expectation.entries(traffic) if entry in taken_s]):
        raise Unmeasured("there is no such transfer")
    _require_model(results, "completion", chosen)
    for entry in chosen:
        if (seconds := taken_s[entry]) is None:
            raise Unmeasured(f"{traffic[entry].flow} did not finish")
        yield seconds, str(traffic[entry].flow)


def _window(results: Results, start_s: float, end_s: float) -> Series:
    sampled_s = results.series.time_s.max(initial=-math.inf) + results.interval_s
    if start_s >= end_s or end_s - sampled_s > results.interval_s - 1e-6:
        raise Unmeasured("the run ended too soon")
    series = results.series.between(start_s, end_s)
    if not len(series.time_s):
        raise Unmeasured("no sample begins in the window")
    return series


def _next_s(results: Results, at_s: float) -> float:
    return min(results.scenario.next_event_s(at_s), results.scenario.duration_s)


def _of_events(expectation: Expectation, results: Results) -> Iterator[Reading]:
    times = sorted({e.at_s for e in results.scenario.events if expectation.covers(e.at_s)})
    happened = {event["at_s"] for event in results.summary["events"]}
    if not times or not happened.issuperset(times):
        raise Unmeasured("the run ended too soon")
    for at_s in times:
        try:
            yield _AT_EVENT[expectation.measure](expectation, results, at_s), f"at {at_s:g} s"
        except Unmeasured as why:
            raise Unmeasured(f"{why} (at {at_s:g} s)" if times[1:] else why) from None


def _outage_ms(expectation: Expectation, results: Results, at_s: float) -> float:
    gaps = _gaps(expectation, results, at_s)
    if (longest_ms := longest(gaps)[0]) is None:
        dead = [str(gap.flow) for gap in gaps if math.isinf(gap.end_s)]
        raise Unmeasured(f"{name_some(dead)} never recovered" if gaps[1:] else "never recovered")
    return longest_ms


def _gaps(expectation: Expectation, results: Results, at_s: float) -> list[Gap]:
    traffic = results.scenario.traffic
    flows = {traffic[entry].flow for entry in expectation.entries(traffic)}
    gaps = Outages(results).after(at_s, idle_too=expectation.traffic is not None)
    return [gap for gap in gaps if gap.flow in flows]


def _coarseness(expectation: Expectation, results: Results) -> str:
    """Return text giving an outage's upper bound, if it was measured less finely than by probes."""
    times = {e.at_s for e in results.scenario.events if expectation.covers(e.at_s)}
    ms, more_ms = longest(gap for at_s in times for gap in _gaps(expectation, results, at_s))
    coarse = ms is not None and more_ms and more_ms > 1000 * PROBE_PERIOD_S
    return f", and at most {(ms or 0) + (more_ms or 0):.0f} ms" if coarse else ""


def _convergence_s(expectation: Expectation, results: Results, at_s: float) -> float:
    traffic, end_s = results.scenario.traffic, _next_s(results, at_s)
    _window(results, at_s, end_s)
    entries, dead = expectation.entries(traffic), Outages(results).dead_at(end_s)
    _require_model(results, "convergence", entries, at_s, end_s)
    if (settled_s := after_event(results, at_s, entries)) is None:
        raise Unmeasured("never settled")
    if flows := [str(traffic[entry].flow) for entry in entries if entry in dead]:
        raise Unmeasured(f"{name_some(flows)} never recovered")
    return settled_s


def _update_steps(_: Expectation, results: Results, at_s: float) -> float:
    if results.scenario.control.app:
        raise Unmeasured("an application makes no staged update")
    if results.summary["mode"] == "simulated" and not results.scenario.simulation.plans:
        raise Unmeasured("no update is planned with simulation.plans off")
    end_s = _next_s(results, at_s)
    for update in results.records("update", at_s, end_s)[-1:]:
        steps = results.records("step", update["time_s"], end_s)
        if update["steps"] and not any(step["step"] == step["of"] for step in steps):
            raise Unmeasured(f"unfinished after {len(steps)} of {update['steps']} steps")
    return len(results.records("step", at_s, end_s))


_AT_EVENT: dict[str, Callable[[Expectation, Results, float], float]] = {
    "outage": _outage_ms,
    "convergence": _convergence_s,
    "update_steps": _update_steps,
}
