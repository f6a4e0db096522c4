"""Flow rules and groups as plain values, which can be compared, sent as JSON and printed."""

from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address
from typing import Literal, NamedTuple, TypeVar

from controller.fabric import SLOT_BITS, mac_text

T = TypeVar("T")

VLAN_PRESENT = 0x1000
IPV4 = 0x0800

Kind = Literal[
    "output", "set", "push_vlan", "pop_vlan", "queue", "goto", "group", "resubmit", "learn"
]


class Test(NamedTuple):
    """One condition of a match: `field`, under `mask` if there is one, must equal `value`."""

    field: str
    value: int
    mask: int | None = None

    def accepts(self, value: int) -> bool:
        """Return whether a packet whose field holds `value` passes this test."""
        return (value if self.mask is None else value & self.mask) == self.value

    def __str__(self) -> str:
        mask = "" if self.mask is None else f"/{_text(self.field, self.mask)}"
        return f"{self.field}={_text(self.field, self.value)}{mask}"


class Action(NamedTuple):
    """One thing to do to a packet. `value` is its argument, and `field` is what `set` writes."""

    kind: Kind
    value: int = 0
    field: str = ""

    def __str__(self) -> str:
        if self.kind == "set":
            return f"set:{self.field}={_text(self.field, self.value)}"
        return f"{self.kind}:{self.value}" if self.value or self.kind == "queue" else self.kind


class Rule(NamedTuple):
    """One flow entry. A packet must pass every test of `match`, and no actions means drop."""

    table: int
    priority: int
    match: tuple[Test, ...]  # sorted, so that equal rules compare equal
    actions: tuple[Action, ...]

    @property
    def key(self) -> tuple[int, int, tuple[Test, ...]]:
        """What a switch knows a rule by: adding a rule replaces the one with the same key."""
        return (self.table, self.priority, self.match)

    @property
    def tests(self) -> dict[str, Test]:
        """The tests of the match, by field name."""
        return {test.field: test for test in self.match}

    def __str__(self) -> str:
        match = "".join(f",{test}" for test in self.match)
        actions = ",".join(map(str, self.actions)) or "drop"
        return f"table={self.table},priority={self.priority}{match} actions={actions}"


class Bucket(NamedTuple):
    """One choice of a fast-failover group: actions to take if `watch_port` is live."""

    watch_port: int
    actions: tuple[Action, ...]


class Group(NamedTuple):
    """A fast-failover group: the first bucket whose port is live acts."""

    number: int
    buckets: tuple[Bucket, ...]

    def __str__(self) -> str:
        buckets = (
            f" watch_port={b.watch_port}:{','.join(map(str, b.actions))}" for b in self.buckets
        )
        return f"group={self.number}{''.join(buckets)}"


class Tables(NamedTuple):
    """All that one switch holds."""

    rules: frozenset[Rule] = frozenset()
    groups: frozenset[Group] = frozenset()

    def lines(self) -> list[str]:
        """Return a line of text for each rule, by table and falling priority, then each group."""
        rules = sorted(self.rules, key=lambda rule: (rule.table, -rule.priority, str(rule)))
        return [*map(str, rules), *map(str, sorted(self.groups))]


def rule(table: int, priority: int, *actions: Action, **match: int | tuple[int, int]) -> Rule:
    """Build a rule. Each keyword is a field to match, with a value or a (value, mask) pair."""
    tests = (
        Test(field, *value) if isinstance(value, tuple) else Test(field, value)
        for field, value in sorted(match.items())
    )
    return Rule(int(table), priority, tuple(tests), actions)


def goto(table: int) -> Action:
    """Return the action that continues in `table`, which must be a later one."""
    return Action("goto", int(table))


def resubmit(table: int) -> Action:
    """Return Open vSwitch's action that runs any table, even an earlier one or from a group."""
    return Action("resubmit", int(table))


def set_field(field: str, value: int) -> Action:
    """Return the action that writes `value` into the header or register `field`."""
    return Action("set", value, field)


def slot_prefixes(
    values: Sequence[T], first: int = 0, bits: int = SLOT_BITS
) -> Iterator[tuple[int, int, T]]:
    """Yield the fewest disjoint (first slot, mask, value) that give each slot its value.

    `values` has an entry for each slot. Slot numbers past its end get the last entry.
    """
    block = values[first : first + (1 << bits)] or values[-1:]
    if all(value == block[0] for value in block):
        yield first, (1 << SLOT_BITS) - (1 << bits), block[0]
    else:
        yield from slot_prefixes(values, first, bits - 1)
        yield from slot_prefixes(values, first + (1 << bits - 1), bits - 1)


def _text(field: str, value: int) -> str:
    if field.startswith("ipv4"):
        return str(IPv4Address(value))
    if field == "eth_dst":
        return mac_text(value)
    return hex(value) if field in ("eth_type", "vlan_vid") else str(value)
