"""The records of the journal and of a run's `events.jsonl`, key by key.

They are plain dicts at run time, so that they go to and from JSON as they are.
"""

from collections.abc import Sequence
from typing import Literal, Required, TypedDict

from controller.fabric import Wire, cables
from topos.model import Flow, Pair, Path

Cause = Literal["start", "takeover", "topology", "settings", "period", "demand"]
"""Why the controller makes an update."""

STORM = "a broadcast storm or a forwarding loop"

FlowName = TypedDict("FlowName", {"src": str, "dst": str, "class": str})


class TunnelRecord(TypedDict):
    """One tunnel of a flow, as installed. A rate of null is unbounded."""

    path: Path
    rate_mbps: float | None
    label: int
    slots: list[int]


class FlowRecord(FlowName):
    """One flow's demand, rate and tunnels."""

    demand_mbps: float | None
    rate_mbps: float | None
    tunnels: list[TunnelRecord]


class AllocationRecord(TypedDict, total=False):
    """What the switches hold, and at what rates the hosts send."""

    flows: list[FlowRecord]  # In `allocation`, `adjustment` and `step`.
    routes: Sequence[Path]  # In those, the paths of acknowledgements and connection set-up.
    installed: Sequence[Path]  # In those, every tunnel, backups included.


class Record(AllocationRecord, total=False):
    """One line of a log. Its `kind` decides its other keys; an event also has its own fields."""

    kind: Required[str]
    clock: float  # The monotonic time, in the controller's journal.
    time_s: float  # The time since 0, in a run's log.
    cause: Cause  # In `update`.
    stages: int  # In `update`.
    steps: int  # In `update`, how many steps move traffic.
    solve_s: float  # In `update`, the time charged, or else what an emulation's solver took.
    step: int  # In `step` and `step_waiting`, counting from 1.
    of: int  # In `step` and `step_waiting`, counting from 1.
    peak: float  # In `step`, the highest utilisation in any order of switches.
    peak_non_background: float  # In `step`, the same without background traffic.
    switches: dict[str, str]  # In `update_stopped`, why each has not confirmed.
    link: Pair  # In `link_state`.
    plane: int | None  # In `link_state`.
    up: bool  # In `link_state`.
    links_down: int  # In `failover`, how many physical links are down.
    links: list[Pair]  # In `failover`, the sites that those join.
    role: str  # In `takeover`.
    service: str  # In `excess`.
    message: str  # In `warning`.
    unplanned: bool  # In `warning`, true if the controller could make no new allocation.
    application: bool  # In `warning`, true if it is about the user's application.
    entries: list[int]  # In `finished`, `command_ended` and `unserved`, those that send no more.
    command: int  # In `command_started` and `command_ended`, its position in the scenario.
    output: str  # In `command_started`, the file of its output.
    ended_by: Literal["itself", "timeout", "run", "error"]  # In `command_ended`.
    status: int | None  # In `command_ended`.
    act: int  # In `waiting`, the act that waits for the presenter.
    from_s: float  # In `resumed`: all that was due from `from_s` on happens `by_s` later.
    by_s: float  # In `resumed`: all that was due from `from_s` on happens `by_s` later.
    event: int | None  # An event's position in the scenario; null if the user caused it.
    at_s: float  # When an event was due.
    probes: list[int]  # The numbers of an event's probe streams.


def name_of(flow: Flow) -> FlowName:
    """A flow as every record names it."""
    return {"src": flow.src, "dst": flow.dst, "class": flow.cls.value}


def unplanned(why: object) -> Record:
    """The warning that an allocation was due and could not be made. It degrades a run."""
    return {
        "kind": "warning",
        "message": f"the allocation stays as it is: {why}",
        "unplanned": True,
    }


def failover_record(down: frozenset[Wire]) -> Record:
    """The log's record that the switches avoid the wires that are `down`."""
    links = sorted({wire.pair for wire in cables(down)})
    return {"kind": "failover", "links_down": len(cables(down)), "links": links}
