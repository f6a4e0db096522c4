"""`summary.json`, key by key. These are plain dicts at run time, and None is JSON's null.

Rates are nominal Mbit/s. A key that is `NotRequired` applies only to some runs, or is missing from
the runs of earlier releases.
"""

from typing import Any, Literal, NotRequired, TypedDict

from controller.ipc.records import FlowName
from testbed.settings import Clock

Mode = Literal["emulated", "simulated"]


class Check(TypedDict):
    """One fidelity check, with what it found in words."""

    name: str
    passed: bool
    detail: str


class Fidelity(TypedDict):
    """Whether the run's numbers can be trusted."""

    verdict: Literal["valid", "degraded"]
    checks: list[Check]
    try_scale: NotRequired[float]  # if a lower scale could help


class FlowFigures(FlowName):
    """One traffic entry over the whole run. A rate of None is unbounded."""

    protocol: str
    demand_mbps: float | None  # at time 0
    wanted_mbps: NotRequired[float | None]
    allowed_mbps: float | None
    throughput_mbps: float
    demand_met_percent: NotRequired[float | None]  # None: nothing bounded was wanted
    loss_percent: float
    delay_p50_ms: NotRequired[float | None]  # one way, the median; None: no packet arrived
    delay_p99_ms: NotRequired[float | None]  # the 99th percentile
    transfer_bytes: NotRequired[int]  # of a transfer
    completion_s: NotRequired[float | None]  # from its start to its last byte; None: unfinished


class FlowOutage(FlowName):
    """One flow's longest gap after an event, or one probe stream's."""

    outage_ms: float | None  # None: it never came back
    resolution_ms: NotRequired[float | None]
    seen_by: NotRequired[str]


class Harm(TypedDict):
    """What a failure cost some traffic."""

    before_mbps: float
    after_mbps: float
    throughput_loss_percent: float | None
    sent: float
    lost: float
    loss_percent: float | None
    convergence_s: NotRequired[float | None]  # of TCP


class GroupHarm(Harm):
    """The harm to several tunnels together."""

    tunnels: int
    tcp_tunnels: int


class TunnelHarm(FlowName, Harm):
    """The harm to those slots of a traffic entry that shared a tunnel and a fate."""

    group: str
    entry: int
    protocol: str
    path: list[str]
    moved_to: list[str] | None
    slots: list[int]


class Impact(TypedDict):
    """Whom a failure harmed, by Kuijia's groups and tunnel by tunnel."""

    groups: dict[str, GroupHarm]
    tunnels: list[TunnelHarm]


class EventFigures(TypedDict):
    """What followed an event, until the next. It also has the event's own fields."""

    kind: str
    at_s: float
    link: NotRequired[list[str]]
    one_way: NotRequired[bool]
    site: NotRequired[str]
    outage_ms: float | None
    outage_resolution_ms: NotRequired[float | None]
    convergence_s: float | None
    update_steps: int
    outages: NotRequired[list[FlowOutage]]
    stopped_entries: NotRequired[list[int]]
    probes: list[FlowOutage]
    impact: Impact | None


class RoundTrip(TypedDict):
    """The median time there and back between two sites, beside what their links add up to."""

    src: str
    dst: str
    configured_ms: float
    measured_ms: float | None
    switches: int


class SitePair(TypedDict):
    """A pair with traffic and no path."""

    src: str
    dst: str
    since_s: NotRequired[float]  # if a fault parted them


class CommandFigures(TypedDict):
    """One of the user's commands, and how it ended."""

    site: str
    run: list[str]
    started_s: float
    lasted_s: float | None
    ended_by: Literal["itself", "timeout", "run", "error"]
    status: int | None  # its exit status, if it ended by itself
    output: str  # the file of its standard output; that of its errors ends in .err
    entries: list[int]  # the positions in `flows` of what it sent, and of the answers


class Compared(TypedDict):
    """One quantity in each of an act's two scenes. None: the run did not get that far."""

    label: str
    unit: str
    values: list[float | None]


class ActFigures(TypedDict):
    """How an act ended."""

    title: str
    scenes: list[str]
    result: Compared
    price: Compared | None
    lesson: str


class Bound(TypedDict):
    """One expectation, and how the run stood against it."""

    name: str
    expected: str
    measured: str
    passed: bool
    value: float | None
    unit: str


class Judgement(TypedDict):
    """The run against all of its scenario's expectations."""

    verdict: Literal["met", "missed", "degraded"]
    checks: list[Bound]


class Figures(TypedDict):
    """All that is computed from a run's samples."""

    fidelity: Fidelity
    flows: list[FlowFigures]
    events: list[EventFigures]
    round_trips: NotRequired[list[RoundTrip]]
    cut_off: NotRequired[list[SitePair]]
    no_path: NotRequired[list[SitePair]]
    commands: NotRequired[list[CommandFigures]]
    acts: NotRequired[list[ActFigures]]


class Judged(TypedDict, total=False):
    """The part of a summary that a scenario with expectations adds."""

    expectations: Judgement


class Summary(Figures, Judged):
    """The whole file."""

    format: int
    mode: Mode
    started: str  # ISO 8601, in UTC
    scenario: dict[str, Any]  # a `Scenario` as JSON
    versions: dict[str, str]
    host: dict[str, Any]  # the machine: platform, Python, CPUs, datapath and how delay was made
    scale: float
    interval_s: float
    paths: NotRequired[str]  # the path algorithm; earlier releases did not record it
    clock: NotRequired[Clock]  # of an emulated run; those of earlier releases were on the real one
    live: NotRequired[bool]
    captured: NotRequired[list[tuple[str, str]]]
    memory_mb: NotRequired[float | None]
    abridged: NotRequired[bool]  # the disk was full, so `flows` and `events` are empty
