"""Play a scenario once for each failure, and judge its expectations each time."""

import math
import re
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from experiments.batch.job import Job, Row, attempts, key_of
from experiments.batch.runner import TIMEOUT_S, Batch
from experiments.batch.store import Store
from experiments.bundle import bundle_of, identity_of
from experiments.play import RunRequest
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.events import Event
from experiments.scenario.link_events import CapacityEvent, LinkEvent, SwitchEvent, events_of
from experiments.sweep.measures import measure
from topos.errors import InputError
from topos.failures import USUAL_PROBABILITY, Failure, Kinds

ROWS, KEPT = "failure-rows", "missed"
MOST_FAILURES = 10_000
VERDICTS = ("failed", "degraded", "missed", "met")
"""From the worst to the best."""


class Gate(NamedTuple):
    """The jobs by the names of their failures, which all happen at `at_s`."""

    jobs: dict[str, Job]
    at_s: float
    timeout_s: float


def gate_of(request: RunRequest, which: str, at_s: float | None) -> Gate:
    """Make a job for each failure of the kinds in `which`. By default they come half-way."""
    request.check(None)
    scenario, kinds = request.scenario.as_routed(), Kinds.read(which)
    at_s = round(scenario.duration_s / 2, 6) if at_s is None else at_s
    if at_s >= scenario.duration_s:
        raise InputError(f"--failures-at must be before the end, at {scenario.duration_s:g} s")
    network = [network for from_s, network in scenario.networks() if from_s <= at_s][-1]
    if not 0 < kinds.how_many(network, USUAL_PROBABILITY, MOST_FAILURES) <= MOST_FAILURES:
        raise InputError(f"--failures {which} must give from 1 to {MOST_FAILURES:,} failures")
    scheme, jobs = scenario.control.scheme, {}
    bundle = bundle_of(scheme)
    whole = key_of(request.simulate, scenario.with_control(scheme=identity_of(scheme)), at_s)
    for number, failure in enumerate(kinds.states(network)[1:], 1):
        failing = _with(scenario, failure, [*events_of(failure, network, at_s)], at_s)
        for expectation in failing.expect:
            if why := expectation.misfit(failing.duration_s, (e.at_s for e in failing.events)):
                raise InputError(f"the expectation {expectation.title()!r} does not fit: {why}")
        name = "-".join([str(number), *re.findall("[A-Za-z0-9]+", str(failure))])[:80]
        work = partial(
            _judged, request.model_copy(update={"scenario": failing, "bundle": bundle}), name, at_s
        )
        emulates = None if request.simulate else failing
        jobs[str(failure)] = Job(key_of(whole, failure, name), work, emulates, KEPT)
    return Gate(jobs, at_s, TIMEOUT_S + (0 if request.simulate else 2 * scenario.duration_s))


def _with(scenario: Scenario, failure: Failure, added: list[Event], at_s: float) -> Scenario:
    """The scenario with a failure that lasts: none of its own later events mends that."""
    links = set(map(frozenset, failure.links))

    def mends(event: Event) -> bool:
        if isinstance(event, SwitchEvent):
            return failure.cause == ("site", event.site)
        return isinstance(event, LinkEvent | CapacityEvent) and frozenset(event.link) in links

    own = (e for e in scenario.events if not (e.at_s > at_s and mends(e)))
    events = sorted([*own, *added], key=lambda event: event.at_s)
    return scenario.model_copy(update={"events": tuple(events)})


def _judged(request: RunRequest, name: str, at_s: float, folder: Path) -> Row:
    """Play one failure, and leave its run in `folder` unless it passes."""
    request = request.unpacked(folder / "scratch")

    def play(scenario: Scenario, out: Path) -> Results:
        return request.model_copy(update={"scenario": scenario}).play(out, illustrate=False)

    results = attempts(request.scenario, folder / name, play)[-1]
    row, judged = measure(results), results.summary.get("expectations")
    # As in `run`, a degraded run passes if nothing is expected of it.
    verdict = "failed" if row["status"] == "failed" else row["expectations"] or "met"
    events = [event for event in results.summary["events"] if event["at_s"] == at_s]
    unknown = results.why_unmodelled("throughput", range(len(results.scenario.traffic)))
    row = {
        **{key: row[key] for key in ("status", "clock", "scale", "problem")},
        "verdict": verdict,
        "missed": [c["name"] for c in judged["checks"] if not c["passed"]] if judged else [],
        "demand_met_percent": None if unknown else results.demand_met_percent(None, at_s),
        "outage_ms": events[0]["outage_ms"],
    }
    for each in list(folder.iterdir()):
        if verdict == "met" or each != results.folder:
            shutil.rmtree(each)
    return row


def store_in(folder: Path) -> Store:
    """Return a gate's store. Raises an InputError if `folder` holds something else."""
    (store := Store(folder, ROWS, "run --failures")).check({})
    return store


def run_gate(
    gate: Gate, store: Store, workers: int | None, on_progress: Callable[[int, int], None]
) -> list[Row]:
    """Play the failures that `store` lacks. Returns a row for each, with the worst first."""
    with Batch(store, None, workers, on_progress, gate.timeout_s) as batch:
        batch.run(gate.jobs.values())
    rows = []
    for name, job in gate.jobs.items():
        row = store.row(job.key) or {}
        folders = [str(store.folder / each) for each in row.get("folders", ())]
        keys = ("status", "clock", "scale", "demand_met_percent", "outage_ms", "problem")
        verdict = {"verdict": row.get("verdict", "failed"), "missed": row.get("missed", [])}
        figures = {key: row.get(key) for key in keys}
        rows.append({"failure": name, **verdict, **figures, "folder": min(folders, default=None)})
    return sorted(rows, key=_merit)


def _merit(row: Row) -> tuple[float, ...]:
    met, outage_ms = row["demand_met_percent"], row["outage_ms"]
    return (
        VERDICTS.index(row["verdict"]),
        -len(row["missed"]),
        100 if met is None else met,
        -math.inf if outage_ms is None else -outage_ms,
    )
