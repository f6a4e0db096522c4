"""What a scheme is asked, and what it answers."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
)

from topos.errors import SwanbedError
from topos.model import Demands, Flow, Pair, Path, Topology

Tunnels = Mapping[Pair, Sequence[Path]]
"""The paths that each pair may use, lowest latency first. Empty for a disconnected pair."""

Split = Mapping[Path, float]
"""The share of a flow on each tunnel. Shares sum to 1."""

Allocation = dict[Flow, dict[Path, float]]
"""Each flow's Mbit/s on every tunnel that it could use, those at rate 0 too."""

Slots = tuple[Path, ...]
"""A split as a switch holds it: the tunnel of each of a flow's equal slots."""


class SolverError(SwanbedError):
    """The solver failed or ran out of time."""


def _as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=_plain)


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):  # as numpy's numbers have
        raise ValueError("a parameter must be text, a number, or a list or dict of those")
    return value.tolist()


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


class Settings(BaseModel):
    """The parameters of allocation and updates that a user can set. The defaults are SWAN's."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    scheme: str = "swan"
    paths: str | None = None  # None: the scheme's own path algorithm
    tunnels: int | None = Field(default=None, ge=1, le=1000)  # per pair; None: the scheme's own
    scratch: float = Field(default=0.1, ge=0, le=0.5)  # s, the share of a link kept for updates
    fairness: Literal["auto", "approx", "binned", "prices", "exact", "none"] = "auto"
    alpha: float = Field(default=2.0, gt=1)  # α, the growth of the rate ceiling in each round
    unit_mbps: float | None = Field(default=None, gt=0)  # U, the first ceiling; None: fitted
    rule_limit: int | None = Field(default=None, ge=1, le=10**9)  # tunnels that a switch can hold
    rule_scratch: float = Field(default=0.1, ge=0, le=0.5)  # λ, the share of those kept for updates
    ffc_failures: int = Field(default=1, ge=0, le=100)  # k, the link failures that `ffc` withstands
    seed: int = Field(default=0, ge=0)  # for the path algorithms that draw at random
    selection: Literal["hardnop", "program"] = "hardnop"  # TED's Phase II, under a rule limit
    selection_timeout_s: float = Field(default=20, gt=0, le=86400)  # for both of its programs
    parameters: dict[str, Annotated[str, BeforeValidator(_as_text)]] = {}  # a scheme's own

    def __hash__(self) -> int:
        return hash(
            tuple(tuple(v.items()) if isinstance(v, dict) else v for v in vars(self).values())
        )

    @model_serializer(mode="wrap")
    def _without_empty_parameters(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Finished runs are found by a hash of these settings, which once had no parameters."""
        return {
            key: value for key, value in dump(self).items() if (key, value) != ("parameters", {})
        }

    @property
    def eta(self) -> float:
        """η, the share of its capacity by which an update may overload a link (SWAN §4.3.1)."""
        return self.scratch / (1 - self.scratch)


@dataclass(frozen=True)
class Problem:
    """A scheme's input: the network, each flow's demand in Mbit/s, and each pair's tunnels."""

    topology: Topology
    demands: Demands
    tunnels: Tunnels
    settings: Settings = field(default_factory=Settings)
    pinned: Mapping[Flow, Split] = field(default_factory=dict)
    """Flows whose split is given: the scheme chooses only their rate."""
    expected: Demands = field(default_factory=dict)
    """The mean of each interactive flow whose entry in `demands` is inflated (SWAN §4.2)."""
    previous: Mapping[Flow, Mapping[Path, float]] = field(default_factory=dict)
    """The allocation that is in place. Its tunnels may cross links that have failed since."""
    history: Sequence[Demands] = ()
    """The mean demands of earlier periods, newest last."""
    restricted: bool = False
    """True: a rule limit has chosen `tunnels`, so a scheme may not find paths of its own."""
    sparse: bool = False
    """True: the answer may leave out idle tunnels but a flow's first, to save memory."""

    @property
    def parameters(self) -> dict[str, Any]:
        """The scheme's own parameters. Those that read as JSON, such as 2 or true, are parsed."""
        return {name: _parsed(text) for name, text in self.settings.parameters.items()}


@dataclass(frozen=True)
class Scheme:
    """A way to allocate traffic, with its default path algorithm and tunnels for each pair."""

    allocate: Callable[[Problem], Allocation]
    paths: str = "k-shortest"
    tunnels: int = 15
    rate_control: bool = True
    """False: hosts send what they like, and the allocation's rates are what they offer."""
    ideal: bool = False
    """True: an upper bound to compare with, free of scratch, rule limit and cost of updates."""
    fixed: Mapping[str, object] = field(default_factory=dict)
    """Settings that are part of the scheme's definition, and override what the user gives."""
    select: Callable[[Problem, int], set[Path]] | None = None
    """Chooses the tunnels under a rule limit before any allocation. None: SWAN's way."""
    seeks: Literal["throughput", "balance"] | None = None
    """What better tunnels would improve. None: the scheme does not weigh its tunnels."""


def rates(allocation: Allocation) -> dict[Flow, float]:
    """Each flow's total Mbit/s over its tunnels."""
    return {flow: sum(tunnels.values()) for flow, tunnels in allocation.items()}


@dataclass(frozen=True)
class Installed:
    """An allocation as the network holds it: splits in whole slots, and rates in Mbit/s."""

    slots: dict[Flow, Slots]
    """The tunnel of each slot of each flow. A flow with no tunnel has no entry."""
    rates: dict[Flow, float]
