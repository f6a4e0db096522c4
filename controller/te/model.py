"""What a scheme is asked, and what it answers."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from topos.errors import SwanbedError
from topos.model import Demands, Flow, Pair, Path, Topology

Tunnels = Mapping[Pair, Sequence[Path]]
"""The paths that each pair may use, lowest latency first. Empty for a disconnected pair."""

Split = Mapping[Path, float]
"""The share of a flow on each tunnel. Shares sum to 1."""

Allocation = dict[Flow, dict[Path, float]]
"""Each flow's Mbit/s on every tunnel that it could use, those at rate 0 too."""

Room = Mapping[Pair, float]
"""The Mbit/s that each link has free."""

Slots = tuple[Path, ...]
"""A split as a switch holds it: the tunnel of each of a flow's equal slots."""

MOST_STEPS = 100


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

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    scheme: str = "swan"
    """The scheme that allocates: a built-in name, or a Python file of your own."""
    paths: str | tuple[tuple[str, ...], ...] | None = None
    """The algorithm that finds each pair's tunnels, a file of your own paths, or a list of them.
    The default is the scheme's own algorithm."""
    tunnels: int | None = Field(default=None, ge=1, le=1000)
    """The most tunnels for each pair. The default is the scheme's own."""
    scratch: float = Field(default=0.1, ge=0, le=0.5)
    """SWAN's s: the share of each link that only background traffic may use."""
    fairness: Literal["auto", "approx", "binned", "prices", "exact", "none"] = "auto"
    """How a class is shared among its flows. `none` seeks the most throughput."""
    alpha: float = Field(default=2.0, gt=1)
    """SWAN's α: the factor by which the ceiling on rates grows in each round of fairness."""
    unit_mbps: float | None = Field(default=None, gt=0)
    """SWAN's U: the first round's ceiling. The default is fitted to the network."""
    rule_limit: int | None = Field(default=None, ge=1, le=10**9)
    """The most tunnels that a switch can hold."""
    rule_scratch: float = Field(default=0.1, ge=0, le=0.5)
    """SWAN's λ: the share of the rule limit that is kept free for changing tunnels."""
    ffc_failures: int = Field(default=1, ge=0, le=100)
    """How many link failures the scheme `ffc` withstands."""
    seed: int = Field(default=0, ge=0)
    """The seed of the path algorithms `valiant` and `raecke`."""
    selection: Literal["hardnop", "program"] = "hardnop"
    """How TED and its relatives choose tunnels under a rule limit."""
    selection_timeout_s: float = Field(default=20, gt=0, le=86400)
    """How long the selection `program` may take."""
    parameters: dict[str, Annotated[str, BeforeValidator(_as_text)]] = {}
    """A scheme's own parameters, such as `{beta: 0.999}`."""

    def __hash__(self) -> int:
        return hash(
            tuple(tuple(v.items()) if isinstance(v, dict) else v for v in vars(self).values())
        )

    @property
    def eta(self) -> float:
        """η, the share of its capacity by which an update may overload a link (SWAN §4.3.1)."""
        return self.scratch / (1 - self.scratch)


def step_limit(scratch: float) -> int:
    """The most steps that an update needs when a share s of every link is free: ⌈1/s⌉ − 1.

    With 10% of every link kept free, a step can safely move 10% of a link's capacity. At most 90%
    ever has to move, so nine steps are enough (SWAN's Theorem 2). The same holds for stages, and
    the share λ of rules that is free (Theorem 4). With none free there is no bound: this gives 9.
    """
    return math.ceil(min(1 / scratch, MOST_STEPS + 1) - 1e-9) - 1 if scratch else 9


class History(Sequence[Demands]):
    """Demands that are made from `rows` only when they are read, since a series can be long."""

    def __init__(self, rows: Any, make: Callable[[Any], Demands]) -> None:
        self._rows, self._make = rows, make

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int | slice) -> Any:
        found = self._rows[index]
        return list(map(self._make, found)) if isinstance(index, slice) else self._make(found)

    def __repr__(self) -> str:
        return f"<{len(self)} earlier matrices>"


@dataclass(frozen=True)
class Problem:
    """A scheme's input: the network, each flow's demand in Mbit/s, and each pair's tunnels."""

    topology: Topology
    """The sites, and the links that are up, one for each direction."""
    demands: Demands
    """Mbit/s by flow. With rate control, a flow with no bound has `math.inf`."""
    tunnels: Tunnels
    """Each pair's paths, lowest latency first. Unless `restricted`, others may be used too."""
    settings: Settings = field(default_factory=Settings)
    """The settings. A user's scheme never gets `fairness` as `auto`. Its `unit_mbps` defaults to
    the narrowest link's capacity, less scratch, over the number of flows."""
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
    link_loads: Mapping[Pair, float] = field(default_factory=dict)
    """Each link's mean Mbit/s since the allocation before, as the switches measured it."""

    @property
    def parameters(self) -> dict[str, Any]:
        """The scheme's own parameters. Those that read as JSON, such as 2 or true, are parsed."""
        return {name: _parsed(text) for name, text in self.settings.parameters.items()}


@dataclass(frozen=True)
class Scheme:
    """A way to allocate traffic, with its default path algorithm and tunnels for each pair."""

    allocate: Callable[[Problem], Allocation]
    """The function that allocates, or a class with the method `allocate(self, problem)`."""
    paths: str = "k-shortest"
    """The default path algorithm."""
    tunnels: int = 15
    """The default number of tunnels for each pair."""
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


def in_use(tunnels: Mapping[Path, float]) -> dict[Path, float]:
    """Those of a flow's tunnels whose share or rate is above 0."""
    return {path: amount for path, amount in tunnels.items() if amount > 0}


def by_pair(paths: Iterable[Path]) -> dict[Pair, list[Path]]:
    """The paths in their order, grouped by the sites at their ends."""
    found: dict[Pair, list[Path]] = {}
    for path in paths:
        found.setdefault((path[0], path[-1]), []).append(path)
    return found


def lesser_rates(old: Mapping[Flow, float], new: Mapping[Flow, float]) -> dict[Flow, float]:
    """What each flow may send during an update: the smaller of its rates before and after."""
    return {flow: min(old.get(flow, 0.0), new.get(flow, 0.0)) for flow in {**old, **new}}


def slot_counts(slots: Slots) -> dict[Path, int]:
    """How many slots each tunnel holds, in the order of their first slots."""
    # Paths are slow to hash. Slots come in a few runs, and most flows have one, so compare instead.
    if slots and slots.count(slots[0]) == len(slots):
        return {slots[0]: len(slots)}
    return {path: len(numbers) for path, numbers in slot_numbers(slots).items()}


def slot_numbers(slots: Slots) -> dict[Path, list[int]]:
    """Which slots each tunnel holds, in the same order."""
    if slots and slots.count(slots[0]) == len(slots):
        return {slots[0]: list(range(len(slots)))}
    numbers: dict[Path, list[int]] = {}
    for path, run in groupby(range(len(slots)), slots.__getitem__):
        numbers.setdefault(path, []).extend(run)
    return numbers


@dataclass(frozen=True)
class Installed:
    """An allocation as the network holds it: splits in whole slots, and rates in Mbit/s."""

    slots: dict[Flow, Slots]
    """The tunnel of each slot of each flow. A flow with no tunnel has no entry."""
    rates: dict[Flow, float]
