"""`summary.json`, key by key. These are plain dicts at run time, and None is JSON's null.

Rates are nominal Mbit/s. A key that is `NotRequired` applies only to some runs. The manual's list
of result keys is generated from this file.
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
    try_scale: NotRequired[float]
    """A lower scale to try, if that could help."""


class FlowFigures(FlowName):
    """One traffic entry over the whole run. A rate of null is unbounded."""

    protocol: str
    demand_mbps: float | None
    """The demand at time 0."""
    wanted_mbps: float | None
    """The mean demand; null if it was ever unbounded."""
    allowed_mbps: float | None
    """The mean of the demand or the allocation, whichever was less. Interactive traffic is always
    allowed its demand."""
    throughput_mbps: float | None
    demand_met_percent: float | None
    """Received over wanted, while the demand was bounded and above 0."""
    loss_percent: float | None
    delay_p50_ms: float | None
    """The median one-way delay; null if no packet arrived, if the scale inflates it, or if a
    simulated packet waited in a full queue."""
    delay_p99_ms: float | None
    """The 99th percentile of that delay."""
    transfer_bytes: NotRequired[int]
    """The size of a transfer."""
    completion_s: NotRequired[float | None]
    """The time from a transfer's start to its last byte; null if it did not finish."""
    unmodelled: NotRequired[list[str]]
    """Which of `throughput`, `loss` and `completion` are null since the simulator's model does not
    hold for them."""


class ProbeOutage(FlowName):
    """One probe stream's longest gap after an event."""

    outage_ms: float | None
    """Null if the traffic never came back."""


class FlowOutage(ProbeOutage):
    """One flow's longest gap after an event."""

    resolution_ms: float | None
    """How much longer the outage may have been."""
    seen_by: Literal["probes", "packets", "model", "samples"]


class Harm(TypedDict):
    """What a failure cost some traffic."""

    before_mbps: float
    """Throughput in the second half of the time since the previous event, or since time 0."""
    after_mbps: float
    """Throughput in the second half of the time to the next event, or to the end."""
    throughput_loss_percent: float | None
    """The fall from one to the other. A gain is negative."""
    sent: float
    """Packets from the failure to the next event, the outage included."""
    lost: float
    loss_percent: float | None
    convergence_s: NotRequired[float | None]
    """How long TCP on a tunnel took to settle; for a group, its slowest tunnel. Null for UDP, or if
    TCP never settles or dies."""


class GroupHarm(Harm):
    """The harm to several tunnels together."""

    tunnels: int
    tcp_tunnels: int


class TunnelHarm(FlowName, Harm):
    """The harm to those slots of a traffic entry that shared a tunnel and a fate."""

    group: str
    """`victim`, `direct`, `indirect` or `unaffected`."""
    entry: int
    """The position in `flows`."""
    protocol: str
    path: list[str]
    moved_to: list[str] | None
    """The tunnel to which these slots failed over."""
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
    """The longest of `outages`; null if some traffic never came back."""
    outage_resolution_ms: float | None
    convergence_s: float | None
    """The time until every entry's rate had settled; null if one never did."""
    unmodelled: NotRequired[list[str]]
    """Holds `convergence` if that is null since the simulator's model does not hold for it."""
    update_steps: int
    """The steps of the updates that followed."""
    outages: list[FlowOutage]
    stopped_entries: list[int]
    """The positions in `flows` of entries that wanted to send and had stopped."""
    probes: list[ProbeOutage]
    impact: Impact | None
    """Null unless a whole link was lost."""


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
    since_s: NotRequired[float]
    """When a fault parted them."""


class CommandFigures(TypedDict):
    """One of the user's commands, and how it ended."""

    site: str
    run: list[str]
    started_s: float
    lasted_s: float | None
    ended_by: Literal["itself", "timeout", "run", "error"]
    status: int | None
    """The exit status, if it ended by itself."""
    output: str
    """The file of its standard output. That of its errors ends in `.err`."""
    entries: list[int]
    """The positions in `flows` of what it sent, and of the answers."""


class Compared(TypedDict):
    """One quantity in each of an act's two scenes. It is null if the run ended before one."""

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
    """Null if it could not be measured."""
    unit: str


class Judgement(TypedDict):
    """The run against all of its scenario's expectations."""

    verdict: Literal["met", "missed", "degraded"]
    checks: list[Bound]


class Figures(TypedDict):
    """All that is computed from a run's samples."""

    fidelity: Fidelity
    flows: list[FlowFigures]
    """The traffic entries, in the scenario's order."""
    events: list[EventFigures]
    round_trips: NotRequired[list[RoundTrip]]
    cut_off: NotRequired[list[SitePair]]
    """Pairs that a fault parted for good."""
    no_path: NotRequired[list[SitePair]]
    """Pairs that the network never joined."""
    commands: NotRequired[list[CommandFigures]]
    acts: NotRequired[list[ActFigures]]


class Judged(TypedDict, total=False):
    """The part of a summary that a scenario with expectations adds."""

    expectations: Judgement


class Summary(Figures, Judged):
    """The file holds one object."""

    format: int
    """The version of the files' format, which is 1."""
    mode: Mode
    started: str
    """The time in ISO 8601 and UTC."""
    command: NotRequired[str | None]
    """The command that made the run; null if Python did."""
    scenario: dict[str, Any]
    """The scenario with every file and default filled in. A scheme of your own is named by its
    copy in the run's folder."""
    versions: dict[str, str]
    """Of each tool, with a digest of swanbed's source and of your own scheme's files."""
    host: dict[str, Any]
    """The machine: its platform, Python, CPUs, `datapath`, and how `delay` was made."""
    scale: float
    interval_s: float
    """The time between samples."""
    paths: NotRequired[str]
    """The path algorithm."""
    delays: Literal["uninflated", "all", "none"]
    """Which one-way delays the run gives: `uninflated` leaves out those that the scale inflates.
    A stored run may instead give `all` or `none`."""
    clock: NotRequired[Clock]
    """The clock that an emulated run used."""
    lowered: NotRequired[str | None]
    """Why swanbed itself chose a scale below 1, and what would help; null if it did not."""
    live: NotRequired[bool]
    """Whether the live view was open."""
    captured: NotRequired[list[tuple[str, str]]]
    """The links whose packets were captured."""
    memory_mb: NotRequired[float | None]
    abridged: NotRequired[bool]
    """Whether a full disk left `flows` and `events` empty."""
