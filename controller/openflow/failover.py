"""Failover as rules (Kuijia §4.2): return packets from a failure, learn from them, move slots.

A switch whose next link is down sends the packet back along its tunnel, with the link's name. The
ingress notes that the tunnel is broken there, and moves that packet and all later ones of its slot
to a surviving tunnel. A packet is moved only once: if it comes back from the second tunnel too, it
is dropped, so none can loop.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

from controller.configuration import Configuration
from controller.fabric import CONTROL_QUEUE, DSCP, HOST_PORT, SITE_MASK, Fabric, broken_links
from controller.openflow.layout import (
    ANY_WAY_OUT,
    IS_BROKEN,
    IS_WHOLE,
    TAGGED,
    WHOLE,
    Table,
    after_failover,
    broken_at,
    set_queue_bits,
)
from controller.openflow.rules import (
    IPV4,
    VLAN_PRESENT,
    Action,
    Bucket,
    Group,
    Rule,
    goto,
    resubmit,
    rule,
    set_field,
    slot_prefixes,
)
from controller.te.model import Slots
from controller.te.protection import crosses, rescale
from topos.model import Pair, Path, TrafficClass, both_ways, hops

# Rule priorities: for a tunnel broken at any link, at one given link, and known by the controller
# to be broken. The length of a rule's slot prefix is added to each.
USUAL, EXCEPTION, KNOWN = 10, 20, 30

Move = tuple[int, Pair | None, Path, int, int, Path]
"""Priority, the link that broke (None: any), old tunnel, first slot, slot mask, new tunnel."""


def fixed_rules(configuration: Configuration) -> Iterator[Rule]:
    """Yield the failover rules that are the same on every switch, whatever the tunnels."""
    onward = goto(after_failover(configuration))
    if configuration.returns_packets:
        yield rule(Table.FAILOVER, 1, onward, eth_dst=IS_WHOLE)
        # Returned packets take the top queue, so that a full link cannot hold them up.
        actions = (ANY_WAY_OUT, set_queue_bits(CONTROL_QUEUE), resubmit(Table.QUEUE))
        yield rule(Table.RETURN, 1, *actions, vlan_vid=TAGGED)
    elif configuration.failover != "none":
        yield rule(Table.FAILOVER, 1, onward)


def fast_failover_group(number: int, port: int, *otherwise: Action) -> Group:
    """Build group `number`, which sends out of `port` while it is live, or else does `otherwise`.

    Every bucket must watch a port, so the second watches the host's, which is always live.
    """
    return Group(number, (Bucket(port, (Action("output", port),)), Bucket(HOST_PORT, otherwise)))


def send_back(fabric: Fabric, link: Pair) -> tuple[Action, ...]:
    """Return the actions that mark a packet as stopped at `link`, and turn it round."""
    return set_field("eth_dst", broken_at(fabric, link)), resubmit(Table.RETURN)


def mark_whole(configuration: Configuration) -> tuple[Action, ...]:
    """Return the action that says a packet's tunnel is not broken, if switches return packets."""
    return (set_field("eth_dst", WHOLE),) if configuration.returns_packets else ()


def learning_rule(configuration: Configuration) -> Rule:
    """Build the rule by which an ingress notes a returned packet's tunnel as broken.

    It then sends the packet through failover. Other switches have a higher rule that passes it
    back.
    """
    actions = (Action("learn", configuration.hold_s), ANY_WAY_OUT, resubmit(Table.FAILOVER))
    return rule(Table.LABEL, 2, *actions, eth_dst=IS_BROKEN)


def failover_rules(fabric: Fabric, configuration: Configuration) -> Iterator[tuple[str, Rule]]:
    """Yield each rule that moves slots off a broken tunnel, with the ingress site that holds it."""
    if configuration.failover == "none":
        return
    down = broken_links(configuration.failed, fabric.planes)
    installed, labels = configuration.tunnels_by_pair, configuration.labels
    local, onward = configuration.returns_packets, goto(after_failover(configuration))
    splits: list[tuple[Pair, TrafficClass | None, Slots]] = [
        *((flow.pair, flow.cls, slots) for flow, slots in configuration.slots.items()),
        *((pair, None, (path,)) for pair, path in configuration.routes.items()),
    ]
    for (src, dst), cls, slots in splits:
        queue = configuration.moved_queue(cls) if cls else CONTROL_QUEUE
        rest = *mark_whole(configuration), set_queue_bits(queue), onward
        moves = _moves(slots, tuple(installed[src, dst]), down, local)
        for priority, link, old, first, mask, new in moves:
            match: dict[str, int | tuple[int, int]] = {
                "eth_type": IPV4,
                "vlan_vid": VLAN_PRESENT | labels[old],
                "ip_dscp": DSCP[cls] if cls else 0,
            }
            if mask:  # the label implies the site
                match["ipv4_dst"] = (fabric.address(dst) | first, SITE_MASK | mask)
            if priority != KNOWN:
                match["eth_dst"] = broken_at(fabric, link) if link else IS_BROKEN
            relabel = set_field("vlan_vid", VLAN_PRESENT | labels[new])
            yield src, rule(Table.FAILOVER, priority + mask.bit_count(), relabel, *rest, **match)


@lru_cache(maxsize=1 << 11)  # a few configurations' worth: a long run must not grow
def _moves(
    slots: Slots, installed: Sequence[Path], down: frozenset[Pair], local: bool
) -> list[Move]:
    """Return where slots go for the links that are `down`, and if `local` for any one more.

    A tunnel's most common outcome gets one rule for any link, and the others a rule for each link.
    """
    moves: list[Move] = []

    def add(priority: int, link: Pair | None, tunnel: Path, rescaled: Slots) -> None:
        targets = [
            new if old == tunnel != new else None for old, new in zip(slots, rescaled, strict=True)
        ]
        prefixes = slot_prefixes(targets)
        moves.extend(
            (priority, link, tunnel, first, mask, new) for first, mask, new in prefixes if new
        )

    for tunnel in dict.fromkeys(slots):
        if crosses(tunnel, down):
            add(KNOWN, None, tunnel, rescale(slots, installed, down))
        elif local:
            outcomes: dict[Slots, list[Pair]] = defaultdict(list)
            for link in hops(tunnel):
                outcomes[rescale(slots, installed, down | both_ways([link]))].append(link)
            outcomes.pop(slots, None)  # no tunnel survives those failures
            by_frequency = sorted(outcomes, key=lambda rescaled: -len(outcomes[rescaled]))
            for rescaled in by_frequency[:1]:
                add(USUAL, None, tunnel, rescaled)
            for rescaled in by_frequency[1:]:
                for link in outcomes[rescaled]:
                    add(EXCEPTION, link, tunnel, rescaled)
    return moves
