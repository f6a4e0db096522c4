"""Bring what an earlier release stored to today's form, as it is loaded.

No other module knows of those releases. These are pure functions of JSON values: they change
neither their argument nor a figure in it, and what is in today's form comes back as it was.
"""

from typing import Any, Literal

Json = dict[str, Any]
Kind = Literal["run", "log", "request", "evaluation"]
"""A run's `summary.json`, all the records in its `events.jsonl`, a scorecard's options, or an
evaluation's `summary.json`."""


def upgrade(kind: Kind, stored: Any) -> Any:
    """Return the contents of a stored file of this `kind` in today's form."""
    if kind == "request":
        return _filled(stored, {"--clock": "real", "--traffic": None, "--seed": 1})
    if kind == "evaluation":
        unknown = "sites", "links", "assumed_capacities", "model", "first_matrix", "seed", "command"
        return _filled(stored, {"as_installed": True, "optimum": "all", **dict.fromkeys(unknown)})
    return _run(stored) if kind == "run" else _log(stored)


def _run(summary: Json) -> Json:
    added: Json = {"interval_s": 0.1, "delays": _delays(summary)}
    if summary["mode"] == "emulated":
        added["clock"] = "real"
    seen_by = "probes" if summary["mode"] == "emulated" else "model"
    events = [_event(event, seen_by) for event in summary["events"]]
    return _filled(summary, added) | _paths(_rule_time(summary)) | {"events": events}


def _rule_time(summary: Json) -> Json:
    """Before it was a setting, a rule took no time of its own in an emulation."""
    scenario = summary["scenario"]
    if summary["mode"] == "simulated":
        return summary
    control = _filled(scenario["control"], {"rule_time_s": 0})
    return summary | {"scenario": scenario | {"control": control}}


def _delays(summary: Json) -> str:
    """Delay was first measured by the release that added `paths`, and judged since `lowered`."""
    if "paths" not in summary:
        return "none"
    return "all" if summary["mode"] == "emulated" and "lowered" not in summary else "uninflated"


def _paths(summary: Json) -> Json:
    """Name the tunnels that SWAN had by default, so that the run plays again with those."""
    scenario = summary["scenario"]
    control = scenario["control"]
    if "paths" in summary or control["scheme"] not in ("swan", "swan-no-rate-control"):
        return {"scenario": scenario}
    paths = {"paths": control["paths"] or "k-shortest"}
    return paths | {"scenario": scenario | {"control": control | paths}}


def _event(event: Json, seen_by: str) -> Json:
    """Where only probes watched an event, a flow's outage is the longest of its probes'."""
    longest_last = sorted(event["probes"], key=lambda p: (p["outage_ms"] is None, p["outage_ms"]))
    by_flow = {(probe["src"], probe["dst"], probe["class"]): probe for probe in longest_last}
    outages = [by_flow[f] | {"resolution_ms": None, "seen_by": seen_by} for f in sorted(by_flow)]
    return _filled(event, {"outage_resolution_ms": None, "outages": outages, "stopped_entries": []})


def _log(records: list[Json]) -> list[Json]:
    """Name the links of a `failover` that only counts them, from the switches' earlier reports."""
    down: set[tuple[Any, ...]] = set()
    by_count: dict[int, list[list[str]]] = {}  # a failover may be confirmed after the next report
    upgraded = []
    for record in records:
        if record["kind"] == "link_state":
            wire = (*sorted(record["link"]), record["plane"])
            down = down - {wire} if record["up"] else down | {wire}
            by_count[len(down)] = [list(pair) for pair in sorted({wire[:2] for wire in down})]
        elif record["kind"] == "failover":
            record = _filled(record, {"links": by_count.get(record["links_down"], [])})
        upgraded.append(record)
    return upgraded


def _filled(stored: Json, defaults: Json) -> Json:
    """Add the keys that `stored` lacks, after its own."""
    return stored | {key: value for key, value in defaults.items() if key not in stored}
