"""The JSON bodies that the controller, the agent, the brokers and the hosts exchange."""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from topos.model import Flow, Link, Pair, Path, TrafficClass, both_ways

Rate = Annotated[float, Field(ge=0, le=1e12)]


class Claim(NamedTuple):
    """One service's part of a flow."""

    service: str
    flow: Flow


class Body(BaseModel):
    """The base of every message. It is immutable, and refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
    )


class Share(Body):
    """One tunnel of a split that the user pins."""

    path: Path
    share: float = Field(ge=0, le=1)


class _OfClaim(Body):
    """A message about one service's part of a flow."""

    service: str = Field(default="default", min_length=1, max_length=200)
    src: str
    dst: str
    cls: TrafficClass = Field(default=TrafficClass.ELASTIC, alias="class")

    @property
    def flow(self) -> Flow:
        return Flow(self.src, self.dst, self.cls)

    @property
    def claim(self) -> Claim:
        return Claim(self.service, self.flow)


class _RateRequest(_OfClaim):
    """A message that asks for a rate."""

    demand_mbps: Rate | None = Field(description="null: as much as there is")
    expected_mbps: Rate | None = Field(
        default=None, description="the demand less its margin, if any"
    )

    @property
    def mbps(self) -> float:
        """The demand, which is infinite if it has no bound."""
        return from_json_rate(self.demand_mbps)

    @property
    def expected(self) -> float:
        """The Mbit/s that will probably be sent: the demand without its safety margin."""
        return min(self.mbps, from_json_rate(self.expected_mbps))


class Demand(_RateRequest):
    """The rate that one service wants for one flow, as told to the controller."""

    weight: float = Field(
        default=1, ge=1e-6, le=1e6, description="against the flow's other services"
    )
    split: tuple[Share, ...] | None = Field(default=None, description="null: the scheme chooses")

    def asking(self, mbps: float, expected_mbps: float) -> "Demand":
        """Return a copy that asks for `mbps` and expects to send `expected_mbps`."""
        rates = {"demand_mbps": to_json_rate(mbps), "expected_mbps": to_json_rate(expected_mbps)}
        return self.model_copy(update=rates)


class Ask(_RateRequest):
    """One host's request to its service's broker for a rate in the next period."""

    host: str = Field(max_length=200)
    holding_mbps: Rate | None = Field(description="the rate that the host has now")

    @property
    def holding(self) -> float:
        """The Mbit/s that the host may send now, which is infinite if it is not limited."""
        return from_json_rate(self.holding_mbps)


class Counter(Body):
    """The bytes that one ingress switch has counted towards one receiver's address."""

    switch: str
    address: int
    bytes: int
    age_s: float | None = Field(default=None, description="since the switch began to count")


class Grant(_OfClaim):
    """The rate that one service, or one of its hosts, may send in one flow."""

    rate_mbps: Rate | None = Field(description="null: not limited")

    @classmethod
    def of(cls, claim: Claim, mbps: float) -> "Grant":
        """Build the grant of `mbps` to `claim`. An infinite rate means no limit."""
        return cls(service=claim.service, **claim.flow._asdict(), rate_mbps=to_json_rate(mbps))

    @property
    def mbps(self) -> float:
        """The granted rate, which is infinite if there is no limit."""
        return from_json_rate(self.rate_mbps)


class SwitchView(Body):
    """What the agent knows of one connected switch: its connection and its live ports."""

    connection: int = Field(description="changes when the switch connects anew")
    ports_up: frozenset[int]


class View(Body):
    """The connected switches by name, and a version that changes whenever they do."""

    version: int = 0
    switches: dict[str, SwitchView] = {}


def to_json_rate(mbps: float) -> float | None:
    """Return a rate as JSON holds it: None for infinity, which JSON lacks."""
    return None if math.isinf(mbps) else mbps


def from_json_rate(mbps: float | None) -> float:
    """Return the rate that a JSON value stands for: None is infinity."""
    return math.inf if mbps is None else mbps


class LinkNews(NamedTuple):
    """How the links differ from the network at the start, other than by being down."""

    changed: tuple[Link, ...] = ()
    """The directions whose capacity is another now."""
    drained: frozenset[Pair] = frozenset()
    """The directions that work, and are to carry nothing."""

    def with_links(self, links: Iterable[Link]) -> "LinkNews":
        """With these directions changed too."""
        return self._replace(changed=tuple({k.pair: k for k in (*self.changed, *links)}.values()))

    def with_drain(self, link: Pair, drained: bool) -> "LinkNews":
        """With both directions of a link drained, or in use again."""
        ways = both_ways([link])
        return self._replace(drained=self.drained | ways if drained else self.drained - ways)
