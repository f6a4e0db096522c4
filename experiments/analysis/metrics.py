"""The figures of a run: flows, outages, convergence and fidelity."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, cast

from controller.ipc.protocol import to_json_rate
from controller.ipc.records import name_of
from experiments.analysis import acts, packet_accounting, partition
from experiments.analysis.convergence import SMOOTHING_S, after_event
from experiments.analysis.impact import impact
from experiments.analysis.outage import Outages, longest
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.events import logged_event
from experiments.summary import (
    CommandFigures,
    EventFigures,
    Fidelity,
    Figures,
    FlowFigures,
    RoundTrip,
)
from testbed import scale as scales
from testbed.measurement import fidelity
from topos.model import Flow

ENOUGH_PACKETS, SCHEME, TRUE_RATE = "enough packets", "allocations", "TCP at its true rate"
COMPLETE, MODEL, MEMORY = "complete", "within the model", "TCP's memory"
CAUSES = {
    SCHEME: "an allocation could not be made",
    TRUE_RATE: "TCP did not run at its true rate",
    MODEL: "the simulator's model does not hold here",
    MEMORY: "TCP was short of memory",
    ENOUGH_PACKETS: "there were too few packets to measure",
}
"""What it means if one of these checks fails. The same run would fail again, on any machine."""
UNKNOWN_KEYS = {
    "throughput": ("throughput_mbps", "demand_met_percent"),
    "loss": ("loss_percent",),
    "completion": ("completion_s",),
}
WHY_NO_DELAY = {
    "simulated": "the simulator does not model the wait in a full queue",
    "emulated": "the scale inflates the wait in a queue",
}
CONFIRMED_S = 0.5  # the log tells of a change only when the last switch has confirmed it


def outage_ms(gaps: Sequence[Sequence[Any]], start_s: float, end_s: float) -> float | None:
    """Return the longest (start, end) gap that began in a span, in ms; None if it never ended."""
    lengths = [(end or math.inf) - start for start, end in gaps if start_s <= start < end_s]
    longest = max(lengths, default=0.0)
    return round(1000 * longest, 1) if math.isfinite(longest) else None


def figures(results: Results, problem: str | None) -> Figures:
    """Return the measured part of the summary. `problem` is why the run ended early, or None."""
    happened = [logged_event(record) for record in results.played]
    found: Figures = {
        "fidelity": verdict(results, problem),
        "flows": flows(results),
        "events": events(results),
        "round_trips": round_trips(results),
    }
    if cut_off := partition.cut_off(results.scenario, happened):
        found["cut_off"] = cut_off
    if no_path := sorted(partition.no_path(results.scenario)):
        found["no_path"] = [{"src": src, "dst": dst} for src, dst in no_path]
    if results.scenario.commands:
        found["commands"] = commands(results)
    if results.scenario.acts:
        found["acts"] = [acts.figures_of(act, results) for act in results.scenario.acts]
    return found


def flows(results: Results) -> list[FlowFigures]:
    """Return a row for each traffic entry, with its mean rates and its loss over the run."""
    allowed = results.series.between(0, math.inf).mean("allowed_mbps")
    throughput, loss = results.throughput_mbps(), results.loss_percent()
    median, tail = (
        [None if math.isnan(x) else x for x in results.delay_ms(p).tolist()] for p in (50, 99)
    )
    rows: list[FlowFigures] = [
        {
            **name_of(entry.flow),  # type: ignore[typeddict-item]  # a transfer's keys follow
            "protocol": entry.protocol,
            "demand_mbps": to_json_rate(entry.demand_mbps),
            "wanted_mbps": to_json_rate(float(f"{results.mean_wanted_mbps([index]):.5g}")),
            "allowed_mbps": to_json_rate(float(f"{allowed[index]:.5g}")),
            "throughput_mbps": float(f"{throughput[index]:.5g}"),
            "demand_met_percent": results.demand_met_percent([index]),
            "loss_percent": round(float(loss[index]), 3),
            "delay_p50_ms": median[index],
            "delay_p99_ms": tail[index],
        }
        for index, entry in enumerate(results.scenario.traffic)
    ]
    for index, taken_s in completions_s(results).items():
        rows[index]["transfer_bytes"] = results.scenario.traffic[index].transfer_bytes or 0
        rows[index]["completion_s"] = taken_s
    for index, row in enumerate(rows):
        for measure, keys in UNKNOWN_KEYS.items():
            if keys[0] in row and results.why_unmodelled(measure, [index]):
                row.update(cast(FlowFigures, dict.fromkeys(keys)))
                row.setdefault("unmodelled", []).append(measure)
    return rows


def completions_s(results: Results) -> dict[int, float | None]:
    """Return by entry the seconds from a transfer's start until its last byte arrived.

    A transfer that had not finished when the run ended has None.
    """
    scenario, ends_s = results.scenario, results.finished_s
    return {
        index: round(ends_s[index] - scenario.start_s(index), 4) if index in ends_s else None
        for index, entry in enumerate(scenario.traffic)
        if entry.transfer_bytes
    }


def commands(results: Results) -> list[CommandFigures]:
    """Return a row for each command of the scenario that was started."""
    ends = {record["command"]: record for record in results.records("command_ended", -math.inf)}
    rows: list[CommandFigures] = []
    for start in results.records("command_started", -math.inf):
        command, end = results.scenario.commands[start["command"]], ends.get(start["command"])
        rows.append(
            {
                "site": command.site,
                "run": list(command.run),
                "started_s": start["time_s"],
                "lasted_s": round(end["time_s"] - start["time_s"], 3) if end else None,
                "ended_by": end["ended_by"] if end else "run",
                "status": end["status"] if end else None,
                "output": start["output"],
                "entries": list(command.entries),
            }
        )
    return rows


def events(results: Results) -> list[EventFigures]:
    """Return a row for each event played, with its outage, convergence and impact."""
    scenario, outages = results.scenario, Outages(results)
    summaries = []
    for record in results.played:
        event = logged_event(record)
        end_s, gaps = scenario.next_event_s(event.at_s), outages.after(event.at_s)
        longest_ms, resolution_ms = longest(gaps)
        entries, dead = range(len(scenario.traffic)), outages.dead_at(end_s)
        probes = (outages.probes[n] for n in record["probes"] if n in outages.probes)
        span = outages.span(event.at_s)
        followed: EventFigures = {
            "kind": event.kind,
            "at_s": event.at_s,
            "outage_ms": longest_ms,
            "outage_resolution_ms": resolution_ms,
            "convergence_s": None if dead else after_event(results, event.at_s, entries),
            "update_steps": len(results.records("step", event.at_s, end_s)),
            "outages": [gap.to_json() for gap in gaps],
            "stopped_entries": dead,
            "probes": [
                {**name_of(Flow.from_json(p)), "outage_ms": outage_ms(p["gaps"], *span)}
                for p in probes
            ],
            "impact": impact(results, event),
        }
        if results.why_unmodelled("convergence", entries, event.at_s, end_s):
            followed["convergence_s"], followed["unmodelled"] = None, ["convergence"]
        summaries.append(cast(EventFigures, event.model_dump(mode="json") | followed))
    return summaries


def round_trips(results: Results) -> list[RoundTrip]:
    """Return the configured and the measured round-trip delay of each pair that was timed."""
    probes = [probe for probe in results.lines("raw/probes.jsonl") if not probe["marked"]]
    medians = {(probe["src"], probe["dst"]): probe["median_delay_ms"] for probe in probes}
    first = results.records("allocation", -math.inf)[:1] if medians else []
    routes = {(path[0], path[-1]): tuple(path) for record in first for path in record["routes"]}
    trips: list[RoundTrip] = []
    for a, b in medians:
        if a < b and routes:  # a log that was cut short may have none
            paths, there, back = (routes[a, b], routes[b, a]), medians[a, b], medians.get((b, a))
            trips.append(
                {
                    "src": a,
                    "dst": b,
                    "configured_ms": sum(map(results.scenario.topology.delay_ms, paths)),
                    "measured_ms": None if there is None or back is None else there + back,
                    "switches": sum(map(len, paths)),
                }
            )
    return trips


def verdict(results: Results, problem: str | None) -> Fidelity:
    """Run the fidelity checks: valid or degraded. `problem` is why the run ended early, or None."""
    checks = [fidelity.Check(COMPLETE, not problem, problem or "the run reached its end")]
    scenario, scale, try_scale = results.scenario, results.summary["scale"], None
    if results.summary["mode"] == "emulated":
        checks += _emulation_checks(results)
        if (
            not problem
            and not scenario.emulation.is_virtual  # there, no scale is too much
            and not all(c.passed for c in checks)
            and not _too_few_packets(results, scale / 2)
        ):
            try_scale = scale / 2
        if not problem:
            why = _too_few_packets(results, scale)
            detail = why or "every link in use and every flow had enough packets to be measured"
            checks.append(fidelity.Check(ENOUGH_PACKETS, not why, detail))
        checks += _tcp_checks(results)
    elif why := results.why_unmodelled("throughput", range(len(scenario.traffic))):
        checks.append(fidelity.Check(MODEL, False, why))
    if failures := [record for record in results.notes if record.get("unplanned")]:
        first, *others = failures
        more = f" (and {len(others)} more times)" if others else ""
        detail = f"from {first['time_s']:.2f} s, {first['message']}{more}"
        checks.append(fidelity.Check(SCHEME, False, detail))
    found: Fidelity = {
        "verdict": "valid" if all(check.passed for check in checks) else "degraded",
        "checks": [{"name": c.name, "passed": c.passed, "detail": c.detail} for c in checks],
    }
    return {**found, "try_scale": try_scale} if try_scale else found


def failed_checks(found: Fidelity) -> dict[str, str]:
    """Return what each failed check found, by its name."""
    return {check["name"]: check["detail"] for check in found["checks"] if not check["passed"]}


def fell_behind(found: Fidelity) -> bool:
    """Whether a check failed that the machine's load may explain."""
    return any(name not in CAUSES for name in failed_checks(found))


def scheme_failure(found: Fidelity) -> str | None:
    """Why an allocation could not be made, if so. That fails a run, whatever it expects."""
    return failed_checks(found).get(SCHEME)


def scaled_tcp(results: Results) -> str | None:
    """Say what an emulation's scale means for its TCP, unless it is 1 or there is no TCP."""
    scale = results.summary["scale"]
    if scale == 1 or all(entry.protocol != "tcp" for entry in results.scenario.traffic):
        return None
    return (
        f"TCP does not scale: at scale {scale:g} it reacts to loss, and finishes a transfer, as on "
        f"links of {scale:g} times these rates"
    )


def _tcp_checks(results: Results) -> Iterator[fidelity.Check]:
    traffic = results.scenario.traffic
    if shortages := sum(r.get("memory_shortages", 0) for r in results.lines("raw/health.jsonl")):
        detail = f"the hosts' TCP was short of memory {shortages} times. Use fewer `slots`"
        yield fidelity.Check(MEMORY, False, detail)
    if (lowered := results.summary.get("lowered")) and (meaning := scaled_tcp(results)):
        tcp = [index for index, entry in enumerate(traffic) if entry.protocol == "tcp"]
        if not all(entry.is_steady for entry in traffic):
            yield fidelity.Check(TRUE_RATE, False, f"{meaning}. {lowered}")
        elif lost := int(results.series.lost[:, tcp].sum()):
            detail = f"{meaning}, and it lost {lost:,} packets. {lowered}"
            yield fidelity.Check(TRUE_RATE, False, detail)
        else:
            yield fidelity.Check(TRUE_RATE, True, "TCP met no loss, so the scale did not change it")


def too_small(scenario: Scenario, wanted_mbit: Sequence[float], scale: float) -> str | None:
    """Return why an entry is too small to measure, or None, given the Mbit that each wants."""
    by_size = sorted(
        (8 * entry.transfer_bytes / 1e6 if entry.transfer_bytes else mbit, str(entry.flow))
        for entry, mbit in zip(scenario.traffic, wanted_mbit, strict=True)
        if entry.partner is None  # how much a command sends is its own affair
    )
    return scales.too_small({name: mbit for mbit, name in reversed(by_size) if mbit}, scale)


def _too_few_packets(results: Results, scale: float) -> str | None:
    used = {sample.wire.pair for sample in results.links if sample.load_mbps}
    wanted_mbit = (results.wanted_mbps.sum(axis=0) * results.interval_s).tolist()
    slow = scales.too_slow(results.scenario.topology, used, scale)
    return slow or too_small(results.scenario, wanted_mbit, scale)


def _emulation_checks(results: Results) -> list[fidelity.Check]:
    scenario, scale = results.scenario, results.summary["scale"]
    health = results.lines("raw/health.jsonl")
    lossy = any(link.loss_percent for link in scenario.topology.links)
    intact_s = 0 if lossy or scenario.control.app else scenario.first_fault_s()
    unread = health[-1]["unread_packets"] - health[0]["unread_packets"] if health else 0
    # On the real clock, a backlog may be the machine's doing, so there it excuses nothing.
    queued_s = packet_accounting.first_queued_s(results) if scenario.emulation.is_virtual else None
    capacity, planes = scenario.capacities(), scenario.topology.planes
    checks = [
        fidelity.stray_drops(results.series, results.links, unread, intact_s, scale),
        *(packet_accounting.check(results, each) for each in results.lines("raw/books.jsonl")),
        fidelity.senders_at_rate(results.series, scenario.traffic, intact_s, scale, queued_s),
        fidelity.links_at_rate(
            results.links, lambda wire, *span: capacity(wire.pair, *span) / planes
        ),
    ]
    if scenario.emulation.is_virtual:  # nothing waits for a CPU there
        return [*checks, fidelity.delay(round_trips(results), exact=True)]
    return [
        *checks,
        fidelity.cpu(health),
        fidelity.control_cpu(health, list(_reactions(results))),
        fidelity.delay(round_trips(results)),
    ]


def _reactions(results: Results) -> Iterator[fidelity.Reaction]:
    """Yield the spans after each event in which a slow controller would distort a figure."""
    outages = Outages(results)
    for at_s in sorted({record["at_s"] for record in results.played}):
        next_s = results.scenario.next_event_s(at_s)
        ends_s = [gap.end_s for gap in outages.after(at_s) if gap.ms and gap.end_s < next_s]
        acted = [r for kind in ("failover", "step") for r in results.records(kind, at_s, next_s)]
        # An outage that the switches ended by themselves was over long before the controller acted.
        if ends_s and any(record["time_s"] < max(ends_s) + CONFIRMED_S for record in acted):
            yield fidelity.Reaction(f"the outage at {at_s:g} s", at_s, max(ends_s), 0.03)
        for done in results.records("allocation", at_s, next_s)[:1]:
            # Convergence is judged over half a second, and an update shares its CPU with traffic.
            noticeable_s = max(SMOOTHING_S, (done["time_s"] - at_s) / 2)
            figure = f"the update after {at_s:g} s"
            yield fidelity.Reaction(figure, at_s, done["time_s"], noticeable_s)
