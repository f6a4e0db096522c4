"""What a user has changed by hand in a live run, and how to put it back."""

import math
from collections.abc import Hashable, Iterator, Sequence

from controller.ipc.records import Record
from controller.settings import Retuning
from controller.te.schemes import SCHEMES
from experiments.scenario import Scenario
from experiments.scenario.acts import Act
from experiments.scenario.events import ControlEvent, DemandEvent, SplitEvent, logged_event
from experiments.scenario.link_events import LinkEvent

Change = LinkEvent | DemandEvent | SplitEvent | ControlEvent


def undoing(scenario: Scenario, log: Sequence[Record]) -> list[Change]:
    """Return the events that leave all as the scenario's own have it. The pace is the user's."""
    return [
        planned
        for key, (planned, _) in _differences(scenario, log, math.inf).items()
        if key != "step_pause_s" and (key != "scheme" or scenario.control.scheme in SCHEMES)
    ]


def changes_to(act: Act, scenario: Scenario, log: Sequence[Record]) -> list[str]:
    """Put in words what the user did during an act, or had done before it and left so."""
    standing = [actual for _, actual in _differences(scenario, log, act.start_s).values()]
    during = [record for record in log if act.start_s <= record["time_s"] < act.end_s]
    made = [logged_event(record) for record in during if record.get("event", 0) is None]
    by_hand = ["steps by hand" for record in during if record["kind"] == "step_waiting"]
    return list(dict.fromkeys([*(e.describe(scenario) for e in (*standing, *made)), *by_hand]))


def _differences(
    scenario: Scenario, log: Sequence[Record], until_s: float
) -> dict[Hashable, tuple[Change, Change]]:
    """For each thing that is not as planned: its last planned change, and its last of all."""
    planned: dict[Hashable, Change] = {}
    actual: dict[Hashable, Change] = {}
    for record in log:
        if "event" in record and record["at_s"] <= until_s:
            event = logged_event(record)
            for key, first, change in _parts(scenario, event) if isinstance(event, Change) else ():
                planned[key] = planned.get(key, first) if record["event"] is None else change
                actual[key] = change
    return {key: (planned[key], actual[key]) for key in actual if planned[key] != actual[key]}


def _parts(scenario: Scenario, event: Change) -> Iterator[tuple[Hashable, Change, Change]]:
    """For each thing that an event sets: a key, its state at the start, and its state now."""
    now = event.model_copy(update={"at_s": 0})
    match now:
        case LinkEvent():
            a, b = sorted(now.link, key=scenario.topology.sites.index)
            up = LinkEvent(kind="link_up", at_s=0, link=(a, b))
            yield (a, b), up, up.model_copy(update={"kind": now.kind})
        case DemandEvent():
            first = {"demand_mbps": scenario.traffic[now.entry].demand_mbps}
            yield now.entry, now.model_copy(update=first), now
        case SplitEvent():
            flow = scenario.traffic[now.entry].flow
            split = next((e.split for e in scenario.traffic if e.flow == flow and e.split), None)
            yield flow, now.model_copy(update={"split": split}), now
        case ControlEvent():
            nothing = now.model_copy(update=dict.fromkeys(Retuning.model_fields))
            for key, value in now.changes().items():
                values = getattr(scenario.control, key), value
                was, is_now = (nothing.model_copy(update={key: each}) for each in values)
                yield key, was, is_now
