"""Write what was played in a live run as a scenario file that plays it again."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from experiments import source
from experiments.bundle import files_of
from experiments.loader.file import SETTINGS
from experiments.scenario import Scenario
from experiments.scenario.events import DemandEvent, Event, logged_event, write_event
from experiments.scenario.form import write
from experiments.scenario.link_events import LinkEvent
from experiments.scenario.programs import write_apps
from topos.networks.builtin import NETWORKS
from topos.overwriting import check_replaceable
from topos.serial import topology_to_json


def as_played(scenario: Scenario, log: Sequence[Mapping[str, Any]], now_s: float = 0) -> Scenario:
    """Return `scenario` with the waits and the user's events in `log`, up to any stop.

    An act that is still waiting is put off until after `now_s`, and after all that is in `log`.
    """
    waits = [record for record in log if record["kind"] in ("waiting", "resumed")]
    for wait in (record for record in waits if record["kind"] == "resumed"):
        scenario = scenario.delayed(wait["from_s"], wait["by_s"])
    if waits and waits[-1]["kind"] == "waiting":
        due_s, last_s = scenario.acts[waits[-1]["act"]].start_s, max(r["time_s"] for r in log)
        scenario = scenario.delayed(due_s, math.ceil(max(now_s, last_s, due_s) - due_s) + 1)
    users = [logged_event(record) for record in log if record.get("event", 0) is None]
    events = tuple(sorted([*scenario.events, *users], key=lambda event: event.at_s))
    end_s = min((r["time_s"] for r in log if r["kind"] == "stop"), default=scenario.duration_s)
    return scenario.model_copy(update={"events": events}).lasting(end_s)


def to_yaml(scenario: Scenario, folder: Path) -> str:
    """Return the text of a scenario file for `folder`, and save there the files that it names."""
    topology, scheme = scenario.topology, scenario.control.scheme
    if NETWORKS.get(network := topology.name) != topology:
        file = folder / (network := "network.json")
        check_replaceable(file, rb'\{"name": .*"planes": \d, "controller_site": [^\n]*\}\Z')
        file.write_text(json.dumps(topology_to_json(topology)))
    if bundle := files_of(scheme):
        scenario = scenario.with_control(scheme=bundle.stored(scheme, folder))
    write_apps(scenario.apps, folder)
    scenario = scenario.with_control(app=[f"apps/{name}" for name in scenario.control.app])
    events = [event for event in _effective_events(scenario) if event.key]
    times = [event.at_s for event in events]
    fitting = (e for e in scenario.expect if not e.misfit(scenario.duration_s, times))
    sections = {
        "topology": network,
        "duration": scenario.duration_s,
        "description": scenario.description,
        **{key: getattr(scenario, key) for key in SETTINGS},
        "traffic": [entry.written() for entry in scenario.traffic if entry.partner is None],
        "events": [write_event(e, scenario) for e in events if not _of_command(scenario, e)],
        "commands": [
            c.written(scenario) for c in scenario.commands if c.at_s < scenario.duration_s
        ],
        "apps": [f"apps/{app.name}" for app in scenario.apps if not scenario.control.app],
        "acts": [act.written() for act in scenario.acts if act.end_s <= scenario.duration_s],
        "expect": [expectation.written() for expectation in fitting],
    }
    given = {key: value for key, value in write(sections).items() if value}
    text = yaml.safe_dump(given, sort_keys=False, allow_unicode=True, default_flow_style=None)
    origin = {"command": source.command, "source": source.digest(), "seed": scenario.emulation.seed}
    return f"{text}# Written by swanbed: {json.dumps(origin)}\n"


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


def _of_command(scenario: Scenario, event: Event) -> bool:
    return isinstance(event, DemandEvent) and scenario.traffic[event.entry].partner is not None
