"""The flow tables of the paper's own designs (§4.3, Figures 6 and 7), as its text describes them.

A packet carries its tunnel in an MPLS label and its priority in the field `tc`. Each pair has
tunnels in both directions. Group tables are left out unless asked for, as §5.4 counts flow entries.
"""

from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

from topos.model import Path

Design = Literal["replicated", "greedy", "decomposed"]
"""Figure 6(a), one table; 6(b), a table of queues for each port; 6(c), one for the switch."""


class Entry(NamedTuple):
    """A flow entry or a group's bucket. Each of its `fields` is a match or an action."""

    switch: str
    table: str
    fields: tuple[str, ...]


def entries(tunnels: Collection[Path], priorities: int, design: Design) -> Iterator[Entry]:
    """Yield the flow entries that each tunnel needs. Tunnels can need the same one."""
    for label, path in enumerate(tunnels):
        dst = f"dst={path[-1]}"
        for tc in range(priorities):
            # Each priority is tagged by a group of its own, so no design can share these.
            yield Entry(path[0], "first", (dst, f"priority={tc}", f"group({path[-1]}, {tc})"))
        for before, switch, after in zip(path, path[1:], (*path[2:], "host"), strict=False):
            route = (dst, "pop") if after == "host" else (f"inport={before}", f"label={label}")
            route_and_port = (*route, f"output({after})")
            queues = [(f"tc={tc}", f"enqueue({tc})") for tc in range(priorities)]
            if design == "replicated":
                yield from (Entry(switch, "first", (*route_and_port, *each)) for each in queues)
            else:
                table = f"queues to {after}" if design == "greedy" else "queues"
                yield Entry(switch, "first", (*route_and_port, f"goto({table})"))
                yield from (Entry(switch, table, each) for each in queues)


def buckets(tunnels: Collection[Path], priorities: int) -> Iterator[Entry]:
    """Yield the ingress switches' group buckets, which are the same in every design."""
    for label, path in enumerate(tunnels):
        for tc in range(priorities):
            actions = ("push", f"label={label}", f"tc={tc}", f"enqueue({tc})", f"output({path[1]})")
            yield Entry(path[0], f"group({path[-1]}, {tc})", actions)


def count_fields(
    tunnels: Collection[Path], priorities: int, design: Design, groups: bool = False
) -> int:
    """Return the number of matches and actions on all switches, for `tunnels` and their reverse."""
    both = list(dict.fromkeys([*tunnels, *(path[::-1] for path in tunnels)]))
    held = {*entries(both, priorities, design), *(buckets(both, priorities) if groups else ())}
    return sum(len(entry.fields) for entry in held)
