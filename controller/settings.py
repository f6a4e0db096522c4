"""How the controller behaves: a scenario's `control` section."""

from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator

from controller.te.model import Settings

SHORTEST_PERIOD_S = 0.25
RULE_S = 0.002  # SWAN §6.4

Failover = Literal["kuijia", "rescale", "none"]
Updates = Literal["staged", "one-shot"]
Seconds = Annotated[float, Field(ge=0, le=3600)]
SolveTime = Seconds | Literal["measured"] | tuple[Seconds, ...]


class Periods(NamedTuple):
    """How often each part of SWAN acts, in real seconds: the paper's T_h, T_s, T_a and T_c."""

    host_s: float
    service_s: float
    agent_s: float
    controller_s: float


def _listed(value: object) -> object:
    return (value,) if isinstance(value, str) else value


class Control(Settings):
    """The scheme's settings, plus those for updates, failover, brokers and periods."""

    app: Annotated[tuple[str, ...] | str, AfterValidator(_listed)] = ()
    """Your own Ryu or os-ken application, or a list of them, as the only controller."""
    settle_s: float = Field(default=5, ge=0, le=3600)
    """How long that application has to learn the network, before any host sends."""
    updates: Updates = "staged"
    """Whether traffic moves to a new allocation in safe steps, or all at once."""
    step_pause_s: float = Field(default=0, ge=0, le=60)
    """A wait before each step of an update, so that you can watch it."""
    solve_time_s: SolveTime = 0
    """How long each allocation takes to compute: a time, or `measured` for what it takes this
    machine. A list gives the times of the first allocations, and the rest are measured."""
    rule_time_s: float = Field(default=RULE_S, ge=0, le=1)
    """How long a switch takes over each tunnel or split that changes there."""
    failover: Failover = "kuijia"
    """What happens at once to the traffic on a failed link."""
    failover_by: Literal["data-plane", "controller"] = "data-plane"
    """Whether the switches fail over by themselves, or wait for the controller."""
    failover_hold_s: float = Field(default=10, ge=1, le=65535)
    """How long an ingress avoids a tunnel that returned a packet, in whole seconds."""
    bfd: bool | None = None
    """Whether switches watch their links with BFD. By default they do if the scenario has a
    `blackhole` or `lossy` event."""
    detection_s: float = Field(default=0.5, ge=0.05, le=60)
    """The longest that BFD takes to find a failure."""
    reallocate: bool = True
    """Whether a failure or a repair leads to a new allocation. If it is turned off during a
    failure, traffic stays off the dead link."""
    slots: int = Field(default=40, ge=1, le=64)
    """The number of equal parts to which a switch rounds a split."""
    step_timeout_s: float = Field(default=5, gt=0, le=600)
    """How long a switch may take to confirm a step."""
    site: str | None = None
    """Where the controller is, which sets the delay of its messages. The default is the network's
    own choice, or its most central site."""
    backups: int = Field(default=1, ge=0, le=5)
    """How many backups stand by for each process that the scenario kills."""
    brokers: bool = False
    """Whether demands are measured and pass through SWAN's brokers. Otherwise hosts declare them,
    and the controller answers at once."""
    compression: float = Field(default=1, gt=0)
    """Divides the next four periods. With brokers, none may end up under 250 ms."""
    host_period_s: float = Field(default=10, gt=0)
    """SWAN's T_h: how often a host measures its demand and asks its broker for a rate."""
    service_period_s: float = Field(default=300, gt=0)
    """SWAN's T_s: how often a broker reports its hosts' total demand."""
    agent_period_s: float = Field(default=300, gt=0)
    """SWAN's T_a: how often the controller reads the switches' counters."""
    controller_period_s: float = Field(default=300, gt=0)
    """SWAN's T_c: how often the controller allocates."""
    adjust: bool = True
    """Whether a broker's report of a sudden change gets new rates at once, on the same splits."""
    remark: bool = True
    """Whether traffic over its allocation is moved below background traffic."""

    @property
    def periods(self) -> Periods:
        """The four periods, each divided by `compression`."""
        given = (
            self.host_period_s,
            self.service_period_s,
            self.agent_period_s,
            self.controller_period_s,
        )
        return Periods(*(period / self.compression for period in given))

    @model_validator(mode="after")
    def _periods_can_be_kept(self) -> "Control":
        if self.brokers and min(self.periods) < SHORTEST_PERIOD_S:
            raise ValueError(f"no period may be under {SHORTEST_PERIOD_S} s once compressed")
        return self


class Retuning(BaseModel):
    """The settings that can change while a run lasts. None leaves one as it is."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    updates: Updates | None = None
    failover: Failover | None = None
    reallocate: bool | None = None
    step_pause_s: float | None = Field(default=None, ge=0, le=60)
    scheme: str | None = None  # a built-in one: whoever sends this must not be able to run a file

    @field_validator("scheme")
    @classmethod
    def _built_in(cls, scheme: str | None) -> str | None:
        from controller.te.schemes import SCHEMES  # the solvers are slow to import

        if scheme is not None and scheme not in SCHEMES:
            raise ValueError(
                f"during a run, the scheme can only become one of {', '.join(SCHEMES)}"
            )
        return scheme

    def changes(self) -> dict[str, object]:
        """Return the settings that are not None, by name."""
        return self.model_dump(include=set(Retuning.model_fields), exclude_none=True)

    def applied_to(self, control: Control) -> Control:
        """Return a copy of `control` with these changes made."""
        return control.model_copy(update=self.changes())
