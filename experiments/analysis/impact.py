"""Whom a failure harms, and how much (Kuijia §5.2). It reads nothing but a run's files."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from controller.ipc.records import AllocationRecord, name_of
from controller.te.model import Slots
from controller.te.protection import crosses, rescale
from experiments.analysis.conditions import Conditions
from experiments.analysis.convergence import convergence_s
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.events import Event
from experiments.scenario.link_events import (
    CapacityEvent,
    DrainEvent,
    ImpairEvent,
    LinkEvent,
    SwitchEvent,
)
from experiments.scenario.traffic import Entry
from experiments.summary import GroupHarm, Harm, Impact, TunnelHarm
from testbed.measurement.fidelity import Array, packet_mbps
from topos.model import Flow, Pair, Path, hops

Group = Literal["victim", "direct", "indirect", "unaffected"]
GROUPS: dict[Group, str] = {
    "victim": "victims",
    "direct": "directly affected",
    "indirect": "indirectly affected",
    "unaffected": "unaffected",
}
FAILURES = ("link_down", "switch_down", "blackhole")


class SlotGroup(NamedTuple):
    """The slots (equal shares) of a flow that were on one tunnel, and fare alike in a failure."""

    flow: Flow
    path: Path
    moved_to: Path | None
    slots: tuple[int, ...]
    group: Group


def classify(
    splits: Mapping[Flow, Slots],
    installed: Sequence[Path],
    down: frozenset[Pair],
    already_down: frozenset[Pair] = frozenset(),
    fails_over: bool = True,
    idle: Collection[tuple[Flow, int]] = (),
) -> list[SlotGroup]:
    """Divide the flows' slots into groups, by how the links that are `down` affect them.

    Victims crossed such a link. Directly affected traffic shares a link direction with the victims'
    new paths, and indirectly affected traffic shares one with directly affected traffic. The `idle`
    slots carry nothing, and are in no group.
    """
    fates: dict[tuple[Flow, Path, Path], list[int]] = defaultdict(list)
    for flow, assigned in splits.items():
        own = [path for path in installed if (path[0], path[-1]) == flow.pair]
        before, after = (
            rescale(assigned, own, links) if fails_over else assigned
            for links in (already_down, down)
        )
        for slot, (old, new) in enumerate(zip(before, after, strict=True)):
            # What was cut off before has nothing to lose.
            if not crosses(old, already_down) and (flow, slot) not in idle:
                fates[flow, old, new].append(slot)
    victim_links = {hop for _, old, new in fates if new != old for hop in hops(new)}
    unmoved = [old for _, old, new in fates if new == old and not crosses(old, down)]
    direct_links = {hop for path in unmoved if crosses(path, victim_links) for hop in hops(path)}

    def group(old: Path, new: Path) -> Group:
        if new != old or crosses(old, down):
            return "victim"
        if crosses(old, victim_links):
            return "direct"
        return "indirect" if crosses(old, direct_links) else "unaffected"

    return [
        SlotGroup(flow, old, None if new == old else new, tuple(slots), group(old, new))
        for (flow, old, new), slots in fates.items()
    ]


def idle_slots(splits: Mapping[Flow, Slots], traffic: Iterable[Entry]) -> set[tuple[Flow, int]]:
    """Return the slots that no entry uses, since each of their flow's keeps to another one."""
    used = {(entry.flow, entry.slot) for entry in traffic}
    return {
        (flow, slot)
        for flow, held in splits.items()
        for slot in range(len(held))
        if used.isdisjoint([(flow, None), (flow, slot)])
    }


def touches(event: Event, path: Path) -> bool:
    """Whether `event` breaks, impairs or mends a link or a switch on `path`."""
    match event:
        case ImpairEvent(one_way=True) | CapacityEvent(one_way=True):
            return event.link in hops(path)
        case (
            LinkEvent(link=(a, b))
            | ImpairEvent(link=(a, b))
            | CapacityEvent(link=(a, b))
            | DrainEvent(link=(a, b))
        ):
            return (a, b) in hops(path) or (b, a) in hops(path)
        case SwitchEvent():
            return event.site in path
    return False


def links_down(scenario: Scenario, events: Iterable[Event]) -> frozenset[Pair]:
    """The link directions that `events` leave with no working physical link."""
    return Conditions(scenario, events).down()


def longest_time(times: Iterable[float | None]) -> float | None:
    """The largest of some times. None stands for one that never ended, and then there is none."""
    longest = max((math.inf if time is None else time for time in times), default=math.inf)
    return None if math.isinf(longest) else longest


def combined(tunnels: Iterable[TunnelHarm]) -> GroupHarm:
    """Add up rows of an impact's `tunnels`. Convergence is that of the slowest TCP tunnel."""
    rows = list(tunnels)
    totals = (
        sum(row[key] for row in rows) for key in ("before_mbps", "after_mbps", "sent", "lost")
    )
    times = [row["convergence_s"] for row in rows if row["protocol"] == "tcp"]
    losses = _losses(*totals)
    if any(row["sent"] and row["loss_percent"] is None for row in rows):  # it is not modelled
        losses["loss_percent"] = None
    return {
        "tunnels": len(rows),
        "tcp_tunnels": len(times),
        **losses,
        "convergence_s": longest_time(times),
    }


def impact(results: Results, event: Event) -> Impact | None:
    """Return the harm of the failures at `event`'s time, by group and tunnel; None if unknown.

    It is also None if `event` is no failure, or takes no further link down.
    """
    scenario, at_s = results.scenario, event.at_s
    if event.kind not in FAILURES or not len(results.slots):
        return None
    already_down = links_down(scenario, (e for e in scenario.events if e.at_s < at_s))
    down = links_down(scenario, (e for e in scenario.events if e.at_s <= at_s))
    earlier = [r for r in results.log if r["time_s"] < at_s]
    allocations = [r for r in earlier if r["kind"] in ("allocation", "adjustment")]
    changes = [_interval(e.at_s, results) for e in scenario.events if e.kind != "kill"]
    now, recorded = _interval(at_s, results), len(results.series.between(0, math.inf).time_s)
    start = max([0, *(change for change in changes if change < now)])
    end = min([recorded, *(change for change in changes if change > now)])
    if down <= already_down or not allocations or end <= now:
        return None

    number = np.rint(results.slots[:, 0] / results.interval_s)
    counts = np.c_[number - start, results.slots[:, 1:]][(start <= number) & (number < end)]
    # A transfer or a command that is over has nothing to lose. Another counts until it ends.
    ends = {entry: _interval(end_s, results) for entry, end_s in results.finished_s.items()}
    entries = {n for n in np.unique(counts[:, 1]).astype(int).tolist() if ends.get(n, end) > now}
    lasts = {entry: last - start for entry, last in ends.items()}
    sending = {scenario.traffic[entry].flow for entry in entries}
    splits = {flow: held for flow, held in splits_of(allocations[-1]).items() if flow in sending}
    installed = [tuple(path) for path in allocations[-1].get("installed", ())]
    fails_over = scenario.control_at(at_s).failover != "none"
    parts = classify(
        splits, installed, down, already_down, fails_over, idle_slots(splits, scenario.traffic)
    )
    order = list(GROUPS)
    tunnels: list[TunnelHarm] = [
        {
            "group": part.group,
            "entry": index,
            **name_of(part.flow),
            "protocol": entry.protocol,
            "path": list(part.path),
            "moved_to": list(part.moved_to) if part.moved_to else None,
            "slots": list(part.slots),
            **_measure(
                _by_interval(counts, end - start, index, part.slots)[: lasts.get(index)],
                now - start,
                packet_mbps(results.summary["scale"]) if entry.protocol == "tcp" else None,
                results.interval_s,
            ),
        }
        for part in sorted(parts, key=lambda part: order.index(part.group))
        for index, entry in enumerate(scenario.traffic)
        if entry.flow == part.flow and index in entries and entry.slot in (None, *part.slots)
    ]
    for row in tunnels:
        for measure, key in (("loss", "loss_percent"), ("convergence", "convergence_s")):
            if results.why_unmodelled(measure, [row["entry"]], at_s, end * results.interval_s):
                row[key] = None  # type: ignore[literal-required]
    groups: dict[str, GroupHarm] = {
        name: combined(row for row in tunnels if row["group"] == name) for name in GROUPS
    }
    return {"groups": groups, "tunnels": tunnels}


def _by_interval(counts: Array, intervals: int, entry: int, slots: Sequence[int]) -> Array:
    """Sum received Mbit/s, and packets sent and lost, over some slots of an entry.

    `counts` has rows of `Results.slots`, with the number of an interval in place of the time.
    """
    mine = counts[counts[:, 1] == entry]
    mine = mine[np.isin(mine[:, 2], slots)]
    table = np.zeros((intervals, 3))
    np.add.at(table, mine[:, 0].astype(int), mine[:, 3:])
    return table


def _measure(table: Array, failure: int, tcp_packet_mbps: float | None, interval_s: float) -> Harm:
    """Compare before and after a failure, using each span's second half so that TCP has settled."""
    before, after = table[:failure], table[failure:]
    levels = (span[len(span) // 2 :, 0].mean() if len(span) else 0 for span in (before, after))
    losses = _losses(*map(float, (*levels, *after[:, 1:].sum(axis=0))))
    settled_s = None
    if tcp_packet_mbps and (losses["after_mbps"] or not losses["before_mbps"]):  # or it died
        settled_s = convergence_s(after[:, :1], tcp_packet_mbps, interval_s)
    return {**losses, "convergence_s": settled_s}


def _losses(before: float, after: float, sent: float, lost: float) -> Harm:
    return {
        "before_mbps": float(f"{before:.5g}"),
        "after_mbps": float(f"{after:.5g}"),
        "throughput_loss_percent": round(100 * (1 - after / before), 2) if before else None,
        "sent": sent,
        "lost": lost,
        "loss_percent": round(100 * lost / sent, 3) if sent else None,
    }


def splits_of(allocation: AllocationRecord) -> dict[Flow, Slots]:
    """Return the path of each slot of each flow, from an allocation's record in the log."""
    splits = {}
    for flow in allocation["flows"]:
        held = {slot: tuple(t["path"]) for t in flow["tunnels"] for slot in t["slots"]}
        splits[Flow.from_json(flow)] = tuple(held[slot] for slot in sorted(held))
    return splits


def _interval(time_s: float, results: Results) -> int:
    """The number of the interval that a time falls in."""
    return math.floor(time_s / results.interval_s + 1e-6)
