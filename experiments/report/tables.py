"""A run's figures as rows of text, for the terminal and the report alike."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeVar

from experiments.analysis.harm import most_hurt
from experiments.analysis.impact import GROUPS, combined
from experiments.analysis.metrics import WHY_NO_DELAY
from experiments.analysis.partition import name_some
from experiments.report.loads import Load
from experiments.results import Results
from experiments.scenario.events import logged_event
from experiments.summary import ActFigures, EventFigures, FlowFigures, GroupHarm
from testbed.packets import PROBE_PERIOD_S
from topos.model import Flow, TrafficClass
from topos.units import size_text

T = TypeVar("T")
Cells = Sequence[str]
UNMODELLED, ABSENT = "not modelled", "–"
_MEASURES = EventFigures.__annotations__.keys() - {"kind", "at_s", "link", "one_way", "site"}


class Table(NamedTuple):
    """A table whose cells are already text, to show in a terminal or on a page."""

    title: str
    words: Cells  # the headings of columns of text
    numbers: Cells  # and of the figures to their right
    rows: Sequence[Cells]
    rest: str = ""  # what was left out
    groups: Cells = ()  # headings that each span an equal part of `numbers`


def largest(items: Sequence[T], most: int, size: Callable[[T], Any]) -> Sequence[T]:
    """Return `items` as they are if at most `most`, or else that many, the largest first."""
    return items if len(items) <= most else sorted(items, key=size, reverse=True)[:most]


def rest(count: int, most: int, kind: str, where: str = "summary.json") -> str:
    """Return the note on the rows left out when `most` of `count` are shown; empty if none."""
    return f"and {count - most:,} more {kind}, in {where}" if count > most else ""


def flows(results: Results, most: int) -> Table:
    """Tabulate the mean rates and the loss of `most` entries: the most hurt, then the largest."""
    every = results.summary["flows"]
    rank = {entry: -place for place, entry in enumerate(most_hurt(results) if every[most:] else ())}
    shown = largest(range(len(every)), most, lambda n: (rank.get(n, -len(every)), _size(every[n])))
    rows = [
        (
            *flow_name(flow),
            *(rate(flow[key]) for key in ("wanted_mbps", "allowed_mbps")),
            UNMODELLED if flow["throughput_mbps"] is None else rate(flow["throughput_mbps"]),
            share(flow["demand_met_percent"]),
            "–" if flow["allowed_mbps"] == 0 else loss(flow["loss_percent"]),
        )
        for flow in (every[entry] for entry in shown)
    ]
    headings = (("pair", "class", "over"), ("wanted", "allowed", "received", "met", "loss"))
    more = rest(len(every), most, "that were hurt less, or wanted less")
    return Table("Flows (mean nominal Mbit/s)", *headings, rows, more)


def delays(results: Results, most: int) -> Table:
    """Tabulate the one-way delay of the `most` largest entries, and how long transfers took."""
    every = [] if results.summary["delays"] == "none" else results.summary["flows"]
    transfers = any("transfer_bytes" in flow for flow in every)
    rows = [
        (
            *flow_name(flow),
            *(_ms(flow["delay_p50_ms"]), _ms(flow["delay_p99_ms"])),
            *(_transfer(flow) if transfers else ()),
        )
        for flow in largest(every, most, lambda flow: ("transfer_bytes" in flow, _size(flow)))
    ]
    title = "One-way delay and transfers" if transfers else "One-way delay"
    figures = ("median", "99th percentile", *(("size", "completed in") if transfers else ()))
    notes = [rest(len(every), most, "flows")]
    if any(flow["throughput_mbps"] and flow["delay_p99_ms"] is None for flow in every):
        notes.append(f"A delay is left out where {WHY_NO_DELAY[results.summary['mode']]}")
    return Table(title, ("pair", "class", "over"), figures, rows, ". ".join(filter(None, notes)))


def commands(results: Results, most: int) -> Table:
    """Tabulate how the first `most` of the user's commands ended, and where their output is."""
    every = results.summary.get("commands", [])
    rows = [
        (
            *(each["site"], shlex.join(each["run"])),
            *(ending(each["ended_by"], each["status"]), each["output"]),
            *(
                f"{each['started_s']:.1f} s",
                "–" if each["lasted_s"] is None else f"{each['lasted_s']:.2f} s",
            ),
        )
        for each in every[:most]
    ]
    headings = (("site", "command", "result", "output"), ("at", "took"))
    return Table("Commands", *headings, rows, rest(len(every), most, "commands"))


def acts(results: Results, most: int) -> Table:
    """Tabulate the numbers with which each of the first `most` acts ended."""
    every = results.summary.get("acts", [])
    rows = [
        (
            str(number),
            label,
            *(f"{s}: {cell}" for s, cell in zip(act["scenes"], cells, strict=True)),
        )
        for number, act in enumerate(every[:most], 1)
        for label, *cells in act_rows(act)
    ]
    more = rest(len(every), most, "acts")
    return Table("Acts", ("act", "measure"), ("first", "second"), rows, more)


def act_rows(act: ActFigures) -> list[Cells]:
    """Return an act's result and its price, each as a label and a value for each scene."""

    def cell(value: float | None, unit: str) -> str:
        return "not reached" if value is None else f"{rate(value)} {unit}".replace(" %", "%")

    return [
        (each["label"], *(cell(value, each["unit"]) for value in each["values"]))
        for each in (act["result"], act["price"])
        if each
    ]


def ending(ended_by: str, status: int | None) -> str:
    """Put in words how a command ended."""
    return {
        "itself": f"exited with status {status}",
        "timeout": "was stopped at its time limit",
        "run": "was stopped when the run ended",
        "error": "could not be started",
    }[ended_by]


def flow_name(flow: FlowFigures) -> Cells:
    """An entry's pair, class and protocol."""
    return f"{flow['src']} → {flow['dst']}", flow["class"], flow["protocol"]


def _ms(delay_ms: float | None) -> str:
    return "–" if delay_ms is None else f"{delay_ms:g} ms"


def _transfer(flow: FlowFigures) -> Cells:
    if "transfer_bytes" not in flow:
        return "–", "–"
    taken_s = flow["completion_s"]
    unknown = UNMODELLED if "completion" in flow.get("unmodelled", ()) else "unfinished"
    return size_text(flow["transfer_bytes"]), unknown if taken_s is None else f"{taken_s:.2f} s"


def events(results: Results, most: int) -> Table:
    """Tabulate up to `most` events in time order, keeping those with the longest outages."""
    every = results.summary["events"]
    shown = sorted(largest(every, most, _outage_ms), key=lambda event: event["at_s"])
    rows = [
        (
            f"{event['at_s']:g} s",
            logged_event({k: v for k, v in event.items() if k not in _MEASURES}).describe(
                results.scenario
            ),
            outage(event),
            "stopped" if event["stopped_entries"] else _settled(event["convergence_s"], event),
            str(event["update_steps"]),
        )
        for event in shown
    ]
    dead = list(dict.fromkeys(str(flow) for event in every for flow in unrecovered(event)))
    gaps = (gap for event in every for gap in event["outages"] if gap["outage_ms"])
    silent = list(dict.fromkeys(str(Flow.from_json(g)) for g in gaps if g["seen_by"] == "samples"))
    notes = (
        rest(len(every), most, "with no longer an outage"),
        f"Traffic that received nothing for a while: {name_some(silent)}" if silent else "",
        f"Traffic that never came back: {name_some(dead, most)}" if dead else "",
    )
    more = ". ".join(filter(None, notes))
    end = -1 if results.scenario.control.app else None  # an application makes no staged update
    figures = ("outage", "convergence", "steps")[:end]
    return Table("Events", ("at", "event"), figures, [row[:end] for row in rows], more)


def unrecovered(event: EventFigures) -> list[Flow]:
    """The flows with an outage that never ended."""
    return [Flow.from_json(each) for each in event["outages"] if each["outage_ms"] is None]


def impact(results: Results, most: int) -> Table:
    """Tabulate each failure's harm by group of traffic and class, in up to `most` rows."""
    rows = list(_impact_rows(results.summary["events"]))
    figures = ("before", "after", "throughput\nloss", "packet\nloss", "TCP\nsettles")
    title, more = "Impact of failures (nominal Mbit/s)", rest(len(rows), most, "rows")
    return Table(title, ("at", "traffic", "class"), figures, rows[:most], more)


def links(loads: Sequence[Load], most: int) -> Table:
    """Tabulate up to `most` link directions in use, the faulty and the congested first."""
    used = [load for load in loads if load.peak or load.drops or load.faults]
    used.sort(key=lambda load: (bool(load.faults), load.drops, load.mean), reverse=True)
    rows = [
        (
            *(" → ".join(load.link.pair), "; ".join(load.faults)),
            *(rate(load.link.capacity_mbps), f"{load.link.delay_ms:.1f} ms"),
            *(f"{load.mean:.0%}", f"{load.peak:.0%}"),
            f"{load.loss_percent:g}% at random + " * bool(load.loss_percent) + f"{load.drops:,}",
        )
        for load in used[:most]
    ]
    idle = len(loads) - len(used)
    unused = f"Idle directions, not listed: {idle:,}" if idle else ""
    notes = (rest(len(used), most, "in use", "links.csv"), unused)
    figures = ("capacity (Mbit/s)", "delay", "mean load", "peak load", "packets dropped")
    return Table("Links", ("direction", "fault"), figures, rows, ". ".join(filter(None, notes)))


def fidelity(results: Results) -> Table:
    """Tabulate the checks of whether the run's numbers can be trusted."""
    rows = [
        (check["name"], "✓ passed" if check["passed"] else "✗ failed", check["detail"])
        for check in results.summary["fidelity"]["checks"]
    ]
    return Table("Fidelity checks", ("check", "result", "detail"), (), rows)


def expectations(results: Results) -> Table:
    """Tabulate the expectations beside what was measured, with misses first."""
    checks = results.summary.get("expectations", {}).get("checks", [])
    rows = [
        (
            check["name"],
            "✓ within" if check["passed"] else "✗ missed",
            *("–" if check[key] is None else str(check[key]) for key in ("expected", "measured")),
        )
        for check in sorted(checks, key=lambda check: bool(check["passed"]))
    ]
    return Table("Expectations", ("expectation", "bound", "expected", "measured"), (), rows)


def outage(event: EventFigures) -> str:
    """Format an event's outage. It is a range if it was measured less finely than by probes."""
    if (ms := event["outage_ms"]) is None:
        pairs = list(dict.fromkeys(" → ".join(flow.pair) for flow in unrecovered(event)))
        return f"to the end: {name_some(pairs, 2)}" if pairs else "not probed"
    if (more_ms := event["outage_resolution_ms"] or 0) > 1000 * PROBE_PERIOD_S:
        return f"{ms:.0f}–{ms + more_ms:.0f} ms"
    return f"{ms:.0f} ms"


def longest_outage(results: Results) -> str:
    """Format the longest outage of any event of the run."""
    every = results.summary["events"]
    return outage(max(every, key=_outage_ms)) if every else "no events"


def moment(time_s: float) -> str:
    """Format a time in a run, as "7.5 s" or "2 h 5 min"."""
    if time_s < 600:
        return f"{time_s:g} s"
    minutes, seconds = divmod(time_s, 60)
    parts = zip((*divmod(minutes, 60), seconds), ("h", "min", "s"), strict=True)
    return " ".join(f"{count:g} {unit}" for count, unit in parts if count)


def rate(mbps: float | None) -> str:
    """Format Mbit/s without the unit. None means no limit, and gives "any"."""
    if mbps is None:
        return "any"
    return f"{mbps:,.0f}" if mbps >= 100 else f"{mbps:.3g}"


def loss(percent: float | None) -> str:
    """Format a loss of packets, which a simulation may not know."""
    return UNMODELLED if percent is None else f"{percent:.2f}%"


def share(percent: float | None) -> str:
    """Format the percentage of demand that was met. None (no bounded demand) gives a dash."""
    return "–" if percent is None else f"{percent:.0f}%"


def _size(flow: FlowFigures) -> tuple[float, float]:
    """Rank a flow by what it wanted, so that a starved one is still listed."""
    received = flow["throughput_mbps"] or 0
    return flow["wanted_mbps"] or received, received


def _outage_ms(event: EventFigures) -> float:
    if event["outage_ms"] is not None:
        return float(event["outage_ms"])
    return float("inf") if unrecovered(event) else -1


def _impact_rows(events: Sequence[EventFigures]) -> Iterator[Cells]:
    """Failures at one time are one change, and are told once."""
    failures = {e["at_s"]: (e, of) for e in events if (of := e["impact"])}
    for at_s, (event, harm) in failures.items():
        for group, cls in product(GROUPS, TrafficClass):
            total = combined(t for t in harm["tunnels"] if (t["group"], t["class"]) == (group, cls))
            if total["tunnels"]:
                losses = (total["throughput_loss_percent"], total["loss_percent"])
                yield (
                    *(f"{at_s:g} s", GROUPS[group], cls),
                    *(rate(total["before_mbps"]), rate(total["after_mbps"])),
                    *("–" if lost is None else f"{lost:z.1f}%" for lost in losses),
                    _tcp_settled(total, event) if total["tcp_tunnels"] else "–",
                )


def _tcp_settled(total: GroupHarm, event: EventFigures) -> str:
    """Format TCP's convergence. Traffic that fell to nothing is cut off, not settled."""
    silenced = total["before_mbps"] and not total["after_mbps"]
    return "cut off" if silenced else _settled(total["convergence_s"], event)


def _settled(seconds: float | None, event: EventFigures) -> str:
    unknown = UNMODELLED if "unmodelled" in event else "unsettled"
    return unknown if seconds is None else f"{seconds:.1f} s"
