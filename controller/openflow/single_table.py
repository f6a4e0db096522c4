"""The pipeline flattened into one table, to compare their sizes (Kuijia §4.3, §5.4).

A switch with one table must replicate a tunnel's rules for every priority. That table is derived
here from the pipeline's own rules: each path through the tables becomes one entry. An entry that no
packet can reach is left out, and so is an action that a later one undoes. The result is only
counted, and never installed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller.configuration import Configuration
from controller.fabric import (
    CLASS_QUEUE,
    CONTROL_QUEUE,
    DSCP,
    EXCESS_QUEUE,
    SITE_MASK,
    Fabric,
    Switch,
    vlan_priority,
)
from controller.openflow.layout import BROKEN, IS_BROKEN, IS_WHOLE, Table
from controller.openflow.pipeline import compile_tables
from controller.openflow.rules import VLAN_PRESENT, Action, Rule, Tables, Test, resubmit, rule
from topos.model import Flow, TrafficClass

Match = Mapping[str, Test]

_FIELDS = ("in_port", "eth_dst", "eth_type", "vlan_vid", "vlan_pcp", "ip_dscp", "ipv4_dst")
_WIDTH = 48
_EXACT = (1 << _WIDTH) - 1


def count_fields(tables: Mapping[Switch, Tables]) -> int:
    """Return the size of `tables`: the count of match fields, actions, jumps and buckets."""
    rules = sum(len(r.match) + len(r.actions) for held in tables.values() for r in held.rules)
    buckets = (b for held in tables.values() for group in held.groups for b in group.buckets)
    return rules + sum(1 + len(bucket.actions) for bucket in buckets)


def pipeline_for(
    fabric: Fabric, configuration: Configuration, classes: Collection[TrafficClass]
) -> dict[Switch, Tables]:
    """Return the usual tables, without the rules for traffic classes outside `classes`."""
    unused = set()
    for cls in set(TrafficClass).difference(classes):
        unused.add(Test("ip_dscp", DSCP[cls]))
        unused |= {Test("vlan_pcp", vlan_priority(q)) for q in _queues(configuration, cls)}
    return {
        switch: held._replace(rules=frozenset(r for r in held.rules if unused.isdisjoint(r.match)))
        for switch, held in compile_tables(fabric, configuration).items()
    }


def replicate(
    fabric: Fabric,
    configuration: Configuration,
    classes: Collection[TrafficClass] = tuple(TrafficClass),
    lean: bool = False,
) -> dict[Switch, Tables]:
    """Return flat tables that treat unmarked packets and those of `classes` as the pipeline does.

    Every tunnel has entries for every class, or if `lean` only for those that its pair sends.
    Failover in the data plane looks a packet up again after the learned table and after a group,
    which no single table can do. Each of those look-ups gets a replicated table of its own.
    """
    replicated = {}
    for switch, held in compile_tables(fabric, configuration).items():
        tables: dict[int, list[Rule]] = defaultdict(list)
        for each in sorted(held.rules, key=lambda each: (-each.priority, str(each))):
            tables[each.table].append(each)
        arrivals: dict[int, list[_Cube]] = defaultdict(list)
        for packets in _arrivals(fabric, configuration, switch.site, classes, lean):
            arrivals[packets.table].append(_Cube.of(packets.match))
        rules: list[Rule] = []
        for table, cubes in arrivals.items():
            known = {"eth_dst": BROKEN} if table == Table.RETURN else {}
            rules += _reachable_rules(table, _table_paths(tables, table, {}, known), cubes)
        replicated[switch] = held._replace(rules=frozenset(rules))
    return replicated


def _queues(configuration: Configuration, cls: TrafficClass) -> set[int]:
    return {CLASS_QUEUE[cls], configuration.moved_queue(cls)}


def _arrivals(
    fabric: Fabric,
    configuration: Configuration,
    site: str,
    classes: Collection[TrafficClass],
    lean: bool,
) -> Iterator[Rule]:
    """The packets that can start a look-up at `site`, as rules with no actions."""
    local, crossing = configuration.returns_packets, fabric.planes > 1
    if local and crossing:
        yield rule(Table.DETOUR, 0)
    for path, label in configuration.labels.items():
        if site not in path:
            continue
        vid, src, dst = VLAN_PRESENT | label, path[0], path[-1]
        sent = [cls for cls in classes if not lean or Flow(src, dst, cls) in configuration.slots]
        if site == src:
            for dscp, queue in [(0, CONTROL_QUEUE), *((DSCP[c], CLASS_QUEUE[c]) for c in sent)]:
                where = (fabric.address(dst), SITE_MASK)
                yield rule(Table.CLASSIFY, 0, vlan_vid=0, ip_dscp=dscp, ipv4_dst=where)
                if local:
                    pcp = vlan_priority(queue)
                    yield rule(Table.FAILOVER, 0, vlan_vid=vid, ip_dscp=dscp, vlan_pcp=pcp)
        if site != src or crossing:
            queues = {CONTROL_QUEUE}.union(*(_queues(configuration, cls) for cls in sent))
            for queue in queues | ({EXCESS_QUEUE} if configuration.counted else set()):
                pcp = vlan_priority(queue)
                yield rule(Table.CLASSIFY, 0, vlan_vid=vid, vlan_pcp=pcp, eth_dst=IS_WHOLE)
        if local and site != dst:
            yield rule(Table.RETURN, 0, vlan_vid=vid)
            if site != path[-2] or crossing:
                pcp = vlan_priority(CONTROL_QUEUE)
                yield rule(Table.CLASSIFY, 0, vlan_vid=vid, vlan_pcp=pcp, eth_dst=IS_BROKEN)


def _table_paths(
    tables: Mapping[int, Sequence[Rule]],
    table: int,
    match: Match,
    written: Mapping[str, int],
    done: tuple[Action, ...] = (),
) -> Iterator[tuple[Match, tuple[Action, ...]]]:
    """Yield the match and actions of each path from `table` on, by priority. No actions: drop."""
    for each in tables.get(table, ()):
        if (narrowed := _narrow(match, each.match, written)) is None:
            continue
        *actions, last = each.actions
        uses_learning = any(a.kind == "learn" or a == resubmit(Table.LEARNED) for a in actions)
        if uses_learning or last.kind not in ("goto", "resubmit"):
            yield narrowed, _effective((*done, *each.actions))
        else:
            now = dict(written)
            for action in actions:
                if action.kind == "push_vlan":
                    now |= {"vlan_vid": VLAN_PRESENT, "vlan_pcp": 0}
                elif action.kind == "set":
                    now[action.field] = action.value
            yield from _table_paths(tables, last.value, narrowed, now, (*done, *actions))
        if narrowed == match:
            return
    yield match, ()


def _narrow(match: Match, tests: Iterable[Test], written: Mapping[str, int]) -> Match | None:
    """Return what a packet must arrive with to pass `match` and `tests`; None if none can."""
    result = dict(match)
    for test in tests:
        if test.field in written:
            if not test.accepts(written[test.field]):
                return None
            continue
        old = result.get(test.field, test)
        if (old.value ^ test.value) & _mask(old) & _mask(test):
            return None
        mask = _mask(old) | _mask(test)
        value = old.value | test.value
        result[test.field] = Test(test.field, value, None if mask == _EXACT else mask)
    return result


def _effective(actions: Sequence[Action]) -> tuple[Action, ...]:
    """Return `actions` without writes that are overwritten, or that only pass between tables."""
    return tuple(
        action
        for index, action in enumerate(actions, 1)
        if action.kind != "set"
        or (action.field in _FIELDS and all(a.field != action.field for a in actions[index:]))
    )


def _mask(test: Test) -> int:
    return _EXACT if test.mask is None else test.mask


class _Cube(NamedTuple):
    """A set of packets: all fields in one word, of which `mask` has the bits that matter."""

    value: int
    mask: int

    @classmethod
    def of(cls, tests: Iterable[Test]) -> "_Cube":
        placed = [(test, _FIELDS.index(test.field) * _WIDTH) for test in tests]
        return cls(sum(t.value << at for t, at in placed), sum(_mask(t) << at for t, at in placed))

    def meets(self, other: "_Cube") -> bool:
        return not (self.value ^ other.value) & self.mask & other.mask

    def within(self, others: Iterable["_Cube"]) -> bool:
        """Whether `others` together hold every packet of this set."""
        if not (near := [other for other in others if self.meets(other)]):
            return False
        if not (open_bits := min((other.mask & ~self.mask for other in near), key=int.bit_count)):
            return True
        bit = open_bits & -open_bits
        return all(_Cube(self.value | half, self.mask | bit).within(near) for half in (0, bit))


def _reachable_rules(
    table: int, paths: Iterable[tuple[Match, tuple[Action, ...]]], arrivals: Sequence[_Cube]
) -> Iterator[Rule]:
    """Yield a rule for each path that some arriving packet takes before any earlier path."""
    reached: list[tuple[_Cube, Match, tuple[Action, ...]]] = []
    for match, actions in paths:
        cube = _Cube.of(match.values())
        parts = (_Cube(cube.value | a.value, cube.mask | a.mask) for a in arrivals if a.meets(cube))
        if not all(part.within(earlier for earlier, _, _ in reached) for part in parts):
            reached.append((cube, match, actions))
    forwarding: list[_Cube] = []
    for priority, (cube, match, actions) in enumerate(reversed(reached), 1):
        # A miss drops too, so a drop needs an entry only above one that forwards.
        if actions or any(map(cube.meets, forwarding)):
            yield Rule(table, priority, tuple(sorted(match.values())), actions)
        if actions:
            forwarding.append(cube)
