"""Write what was played in a live run as a scenario file that plays it again."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from controller.ipc.protocol import Share
from experiments.acts import Act
from experiments.expectation import UNITS, Expectation
from experiments.loader.file import SETTINGS
from experiments.loader.settings import key_of
from experiments.programs import Command
from experiments.scenario import (
    ControlEvent,
    DemandEvent,
    Entry,
    Event,
    ImpairEvent,
    KillEvent,
    LinkEvent,
    Scenario,
    SplitEvent,
    SwitchEvent,
    logged_event,
)
from topos.networks.builtin import NETWORKS
from topos.overwriting import check_replaceable
from topos.serial import topology_to_json


def as_played(scenario: Scenario, log: Sequence[Mapping[str, Any]]) -> Scenario:
    """Return `scenario` with the waits and the user's events in `log`, up to any stop."""
    for wait in (record for record in log if record["kind"] == "resumed"):
        scenario = scenario.delayed(wait["from_s"], wait["by_s"])
    users = [logged_event(record) for record in log if record.get("event", 0) is None]
    events = tuple(sorted([*scenario.events, *users], key=lambda event: event.at_s))
    end_s = min((r["time_s"] for r in log if r["kind"] == "stop"), default=scenario.duration_s)
    return scenario.model_copy(update={"events": events}).lasting(end_s)


def to_yaml(scenario: Scenario, folder: Path) -> str:
    """Return the text of a scenario file. A network that is not built in is saved in `folder`."""
    topology = scenario.topology
    if NETWORKS.get(network := topology.name) != topology:
        file = folder.resolve() / "network.json"
        check_replaceable(file, rb'\{"name": .*"planes": \d, "controller_site": [^\n]*\}\Z')
        file.write_text(json.dumps(topology_to_json(topology)))
        network = str(file)
    events = list(_effective_events(scenario))
    times = [event.at_s for event in events]
    fitting = (e for e in scenario.expect if not e.misfit(scenario.duration_s, times))
    sections = {
        "topology": network,
        "duration": scenario.duration_s,
        **{key: _settings(getattr(scenario, key)) for key in SETTINGS},
        "traffic": [_entry(entry) for entry in scenario.traffic if entry.partner is None],
        "events": [_event(scenario, event) for event in events if not _of_command(scenario, event)],
        "commands": [
            _command(scenario, c) for c in scenario.commands if c.at_s < scenario.duration_s
        ],
        "apps": [str(folder.resolve() / "apps" / app.name) for app in scenario.apps],
        "acts": [_act(act) for act in scenario.acts if act.end_s <= scenario.duration_s],
        "expect": [_expectation(expectation) for expectation in fitting],
    }
    given = {key: value for key, value in sections.items() if value}
    return yaml.safe_dump(given, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _effective_events(scenario: Scenario) -> Iterator[Event]:
    """Yield the events, except link events that change nothing, which a file may not have."""
    down: set[tuple[frozenset[str], int]] = set()
    for event in scenario.events:
        if isinstance(event, LinkEvent):
            planes = (p for p in range(scenario.topology.planes) if event.plane in (None, p))
            wires, before = {(frozenset(event.link), plane) for plane in planes}, down
            down = down | wires if event.kind == "link_down" else down - wires
            if down == before:
                continue
        yield event


def _settings(model: BaseModel) -> dict[str, Any]:
    return _without_units(model.model_dump(mode="json", exclude_defaults=True))


def _without_units(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key_of(key): value for key, value in settings.items()}


def _rate(mbps: float) -> float | str:
    return "unbounded" if math.isinf(mbps) else mbps


def _split(shares: Iterable[Share]) -> list[dict[str, Any]]:
    return [{"path": list(part.path), "weight": part.share} for part in shares]


def _entry(entry: Entry) -> dict[str, Any]:
    plain = entry.model_dump(
        include={"protocol", "service", "weight", "obeys", "slot"}, exclude_defaults=True
    )
    if entry.cycle:
        plain["cycle"] = _settings(entry.cycle)
    else:
        plain["demand"] = _rate(entry.demand_mbps)
    if entry.transfer_bytes:
        plain["transfer"] = f"{entry.transfer_bytes}B"
    return entry.flow.to_json() | plain | ({"split": _split(entry.split)} if entry.split else {})


def _of_command(scenario: Scenario, event: Event) -> bool:
    return isinstance(event, DemandEvent) and scenario.traffic[event.entry].partner is not None


def _command(scenario: Scenario, command: Command) -> dict[str, Any]:
    plain = _settings(command)
    if entries := plain.pop("entries", None):
        first, peaks = scenario.traffic[entries[0]], scenario.peak_demands()
        plain |= {"to": first.dst, "class": first.cls.value, "service": first.service}
        plain |= {"demand": _rate(peaks[entries[0]]), "demand_back": _rate(peaks[entries[1]])}
    return plain


def _act(act: Act) -> dict[str, Any]:
    plain = act.model_dump(mode="json", by_alias=True, exclude_none=True)
    for comparison in filter(None, (plain["result"], plain.get("price"))):
        comparison |= comparison.pop("traffic", {})
    scenes = (
        s if "label" in s else {"at": s["at_s"], "caption": s["caption"]} for s in plain["scenes"]
    )
    return plain | {"scenes": list(map(_without_units, scenes))}


def _expectation(expectation: Expectation) -> dict[str, Any]:
    rest = expectation.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    measure, traffic = rest.pop("measure"), rest.pop("traffic", {})
    sides = (("min", rest.pop("least", None)), ("max", rest.pop("most", None)))
    unit = UNITS[measure]
    bounds = {key: f"{v}{unit}" if unit else int(v) for key, v in sides if v is not None}
    return {measure: bounds, **traffic, **_without_units(rest)}


def _event(scenario: Scenario, event: Event) -> dict[str, Any]:
    what: Any
    match event:
        case LinkEvent():
            what = list(event.link)
        case ImpairEvent():
            src, dst = event.link
            what = {"from": src, "to": dst} if event.one_way else {"link": [src, dst]}
            what |= {"loss": f"{100 * event.loss:g}%"} if event.kind == "lossy" else {}
        case SwitchEvent():
            what = event.site
        case DemandEvent():
            flow = scenario.traffic[event.entry].flow.to_json()
            what = flow | {"entry": event.entry, "demand": _rate(event.demand_mbps)}
        case SplitEvent():
            flow = scenario.traffic[event.entry].flow.to_json()
            what = flow | {"tunnels": _split(event.split) if event.split else "auto"}
        case KillEvent():
            what = {"broker": event.service} if event.service else event.role
        case ControlEvent():
            what = _without_units(event.changes())
    plane = getattr(event, "plane", None)
    return {"at": event.at_s, event.kind: what} | ({} if plane is None else {"plane": "ab"[plane]})
