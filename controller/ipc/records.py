"""The records of the journal and of a run's `events.jsonl`, key by key.

They are plain dicts at run time, so that they go to and from JSON as they are.
"""

from collections.abc import Sequence
from typing import Literal, Required, TypedDict

from topos.model import Flow, Pair, Path

Cause = Literal["start", "takeover", "topology", "settings", "period", "demand"]
"""Why the controller makes an update."""

FlowName = TypedDict("FlowName", {"src": str, "dst": str, "class": str})


class TunnelRecord(TypedDict):
    """One tunnel of a flow, as installed. A rate of None is unbounded."""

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

    flows: list[FlowRecord]
    routes: Sequence[Path]  # of acknowledgements and connection set-up
    installed: Sequence[Path]  # every tunnel, backups included


class Record(AllocationRecord, total=False):
    """One line of a log. `kind` says which other keys it has, and the comments give the kinds.

    `allocation`, `adjustment` and `step` have those of `AllocationRecord`. A scenario's event has
    the fields of its own model.
    """

    kind: Required[str]
    clock: float  # in the journal: time.monotonic()
    time_s: float  # in a run's log: since time 0
    cause: Cause  # update
    steps: int  # update: how many steps move traffic
    stages: int  # update
    solve_s: float  # update, in an emulation
    step: int  # step, step_waiting: counting from 1
    of: int  # step, step_waiting
    peak: float  # step: the fullest link's load over its capacity, in any order of switches
    peak_non_background: float  # step
    switches: dict[str, str]  # update_stopped: why each has not confirmed
    link: Pair  # link_state
    plane: int | None  # link_state
    up: bool  # link_state
    links_down: int  # failover
    role: str  # takeover
    service: str  # excess
    message: str  # warning
    entries: list[int]  # finished, command_ended: the traffic entries that have no more to send
    command: int  # command_started, command_ended: its position in the scenario
    output: str  # command_started: the file of its output, within the run's folder
    ended_by: Literal["itself", "timeout", "run", "error"]  # command_ended
    status: int | None  # command_ended: its exit status, if it ended by itself
    act: int  # waiting: the position of the act that waits for the presenter
    from_s: float  # resumed: everything that was due from then on
    by_s: float  # resumed: happens this much later
    event: int | None  # a scenario's event: its position there; None if the user caused it
    at_s: float  # a scenario's event: when it was due
    probes: list[int]  # a scenario's event: the numbers of its probe streams


def name_of(flow: Flow) -> FlowName:
    """A flow as every record names it."""
    return {"src": flow.src, "dst": flow.dst, "class": flow.cls.value}
