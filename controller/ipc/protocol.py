"""The bodies that the controller, the agent and the brokers exchange."""

import math
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from topos.model import Flow, Path, TrafficClass

Rate = Annotated[float, Field(ge=0, le=1e12)]


class Claim(NamedTuple):
    """One service's part of a flow."""

    service: str
    flow: Flow


class Body(BaseModel):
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


class _Wish(_OfClaim):
    demand_mbps: Rate | None = Field(description="null: as much as there is")
    expected_mbps: Rate | None = Field(
        default=None, description="the demand less its margin, if any"
    )

    @property
    def mbps(self) -> float:
        return from_json_rate(self.demand_mbps)

    @property
    def expected(self) -> float:
        return min(self.mbps, from_json_rate(self.expected_mbps))


class Demand(_Wish):
    weight: float = Field(
        default=1, ge=1e-6, le=1e6, description="against the flow's other services"
    )
    split: tuple[Share, ...] | None = Field(default=None, description="null: the scheme chooses")

    def asking(self, mbps: float, expected_mbps: float) -> "Demand":
        rates = {"demand_mbps": to_json_rate(mbps), "expected_mbps": to_json_rate(expected_mbps)}
        return self.model_copy(update=rates)


class Ask(_Wish):
    host: str = Field(max_length=200)
    holding_mbps: Rate | None = Field(description="the rate that the host has now")

    @property
    def holding(self) -> float:
        return from_json_rate(self.holding_mbps)


class Counter(Body):
    switch: str
    address: int
    bytes: int
    age_s: float | None = Field(default=None, description="since the switch began to count")


class Grant(_OfClaim):
    rate_mbps: Rate | None = Field(description="null: not limited")

    @classmethod
    def of(cls, claim: Claim, mbps: float) -> "Grant":
        return cls(service=claim.service, **claim.flow._asdict(), rate_mbps=to_json_rate(mbps))

    @property
    def mbps(self) -> float:
        return from_json_rate(self.rate_mbps)


class SwitchView(Body):
    connection: int = Field(description="changes when the switch connects anew")
    ports_up: frozenset[int]


class View(Body):
    version: int = 0
    switches: dict[str, SwitchView] = {}


def to_json_rate(mbps: float) -> float | None:
    """JSON has no infinity, so null stands for it."""
    return None if math.isinf(mbps) else mbps


def from_json_rate(mbps: float | None) -> float:
    return math.inf if mbps is None else mbps
