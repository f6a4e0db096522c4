"""What the testbed is asked to build and to send."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator

from controller.ipc.protocol import Claim, from_json_rate, to_json_rate
from testbed.packets import PROBE_PERIOD_S, VIRTUAL_PROBE_PERIOD_S
from topos.model import Flow, Link, TrafficClass

Mbps = Annotated[float, BeforeValidator(from_json_rate), PlainSerializer(to_json_rate)]
"""A rate that may be unbounded, which JSON holds as null."""

Clock = Literal["auto", "real", "virtual"]

QUEUE_PACKETS = 50
QUEUE_S = 0.05  # what QUEUE_PACKETS come to on the fastest link at the real clock's scale
CongestionControl = Literal["cubic", "bbr", "reno"]


class Emulation(BaseModel):
    """A scenario's `emulation` section."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    scale: float | None = Field(default=None, gt=0)
    """The real rate over the nominal rate. The default suits the machine and the clock."""
    datapath: Literal["auto", "kernel", "userspace"] = "auto"
    """Which of Open vSwitch's datapaths forwards. `auto` prefers the kernel's."""
    delay: bool = True
    """Whether links and control messages have propagation delay."""
    priority_queues: bool = True
    """Whether each class has its own queue. Otherwise all share one."""
    queue_packets: int = Field(default=QUEUE_PACKETS, ge=2, le=10_000)
    """The packets that a queue holds. One that is left at the default holds 50 ms of traffic if
    that is more. Give only one of this, `queue` and `queue_bytes`."""
    probes: int = Field(default=4, ge=0, le=200)
    """The most probe streams that time one event's outage."""
    slow_switches_s: dict[str, Annotated[float, Field(ge=0, le=60)]] = {}
    """How long some switches take over each step, such as `{s7: 500ms}`."""
    udp_queue_s: float | None = Field(default=None, ge=0, le=60)
    """The longest wait in a queue that only UDP uses; 0 is no limit. The default is 50 ms, or no
    limit if you size the queues."""
    clock: Clock = "auto"
    """`virtual` gives links their true rates and needs no root, but takes longer than `real`.
    `auto` takes it for TCP, transfers and commands, and for a user who cannot be root."""
    queue_s: float | None = Field(default=None, gt=0, le=60)
    """The time that a port takes to send a full queue, in place of `queue_packets`."""
    queue_bytes: int | None = Field(default=None, ge=3028, le=2_000_000_000)
    """The bytes that a queue holds, in place of `queue_packets`. They are not scaled."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Decides all that is random on the virtual clock, such as which packets are lost."""

    @model_validator(mode="after")
    def _one_queue_size(self) -> "Emulation":
        in_packets = self.queue_packets != QUEUE_PACKETS
        if [in_packets, self.queue_s is not None, self.queue_bytes is not None].count(True) > 1:
            raise ValueError("queue, queue_bytes and queue_packets each size the queues: give one")
        return self

    @property
    def is_virtual(self) -> bool:
        """Whether the run is on the virtual clock."""
        return self.clock == "virtual"

    @property
    def probe_period_s(self) -> float:
        """The time between two probes of a stream, which is how finely an outage is timed."""
        return VIRTUAL_PROBE_PERIOD_S if self.is_virtual else PROBE_PERIOD_S

    @property
    def has_default_queues(self) -> bool:
        """Whether the size of the queues was left to swanbed."""
        sized = self.queue_packets != QUEUE_PACKETS or self.queue_s or self.queue_bytes
        return not sized and self.udp_queue_s != 0

    @property
    def longest_udp_wait_s(self) -> float:
        """The longest wait in a queue that only UDP uses; 0 for no limit in time.

        It is `udp_queue_s` if given. Otherwise a limit applies only with the default queue size.
        """
        if self.udp_queue_s is not None:
            return self.udp_queue_s
        return QUEUE_S if self.has_default_queues else 0

    def on(self, link: Link) -> "Emulation":
        """Return the settings for one link, whose own size of queue wins."""
        if not (link.queue_ms or link.queue_packets):
            return self
        own = {"queue_packets": link.queue_packets or QUEUE_PACKETS, "queue_bytes": None}
        queue_s = link.queue_ms / 1000 if link.queue_ms else None
        return self.model_copy(update={**own, "queue_s": queue_s, "udp_queue_s": 0})

    def with_chosen_queues(self) -> "Emulation":
        """Return settings in which `queue_packets` holds for UDP too, even at its default.

        Call it when the user gave that size. A `udp_queue_s` that the user gave still holds.
        """
        if self.udp_queue_s is None and self.has_default_queues:
            return self.model_copy(update={"udp_queue_s": 0})
        return self


class Sender(BaseModel):
    """One host's traffic of one class to one site."""

    model_config = ConfigDict(extra="forbid", frozen=True, validate_by_name=True)

    src: str
    dst: str
    cls: TrafficClass = Field(default=TrafficClass.ELASTIC, alias="class")
    protocol: Literal["tcp", "udp"] = "tcp"
    congestion_control: CongestionControl = "cubic"  # of TCP; the papers predate BBR
    demand_mbps: Mbps
    service: str = "default"
    weight: float = 1  # of the service, against the flow's other services
    obeys: bool = True  # False: the host ignores its allocation
    # The one slot of its flow that the sender uses. None: it spreads over all of them.
    slot: int | None = Field(default=None, ge=0)
    # It sends this much and then stops, beginning when its demand first exceeds 0.
    transfer_bytes: int | None = Field(default=None, gt=0)
    # For the traffic of a user's command: the position of the sender that carries the other way.
    partner: int | None = Field(default=None, ge=0)

    @property
    def is_steady(self) -> bool:
        """Whether it always sends what it may. A transfer does not, and nor does a command."""
        return self.transfer_bytes is None and self.partner is None

    @property
    def flow(self) -> Flow:
        """The source, destination and class of this traffic."""
        return Flow(self.src, self.dst, self.cls)

    @property
    def claim(self) -> Claim:
        """The service and flow whose allocation this sender shares."""
        return Claim(self.service, self.flow)
