"""The tables that the shell prints."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from ipaddress import IPv4Address
from itertools import groupby
from typing import Any

from rich.table import Table

from controller.fabric import (
    CLASS_QUEUE,
    CONTROL_QUEUE,
    EXCESS_QUEUE,
    VICTIM_QUEUE,
    Fabric,
    Switch,
    Wire,
)
from experiments.output import table
from swanbed.shell.trace import Hop
from swanbed.shell.words import shown, shown_path
from testbed.dataplane.queues import QueueCounters
from testbed.packets import FRAME_BYTES, LABELLED_BYTES
from topos.model import Pair

QUEUE_NAMES = {
    CONTROL_QUEUE: "unmarked",
    EXCESS_QUEUE: "excess",
    **{queue: str(cls) for cls, queue in CLASS_QUEUE.items()},
    **{queue: f"{cls} victims" for cls, queue in VICTIM_QUEUE.items()},
}

QueueReading = tuple[float, Mapping[Wire, Sequence[QueueCounters]]]


def sites(fabric: Fabric, down: Collection[Wire]) -> Table:
    """Tabulate each site's switches, host, address and links, marking those that are `down`."""
    rows = []
    for site, number in fabric.number.items():
        switches = [Switch(site, plane) for plane in range(fabric.planes)]
        links = ", ".join(
            fabric.name(wire.reverse.switch) + (" (down)" if wire in down else "")
            for switch in switches
            for wire in fabric.wires_from[switch]
        )
        names, address = (
            " ".join(map(fabric.name, switches)),
            IPv4Address(fabric.host_address(site)),
        )
        rows.append([shown(site), names, f"h{number}", str(address), links])
    return table("", ["site", "switch", "host", "address", "links to"], [], rows)


def tunnels(allocation: Mapping[str, Any], pairs: Collection[Pair], idle: bool) -> Table:
    """The tunnels that hold slots. With `idle`, also the others that are installed for `pairs`."""
    rows, used = [], set()
    for flow in allocation["flows"]:
        if (flow["src"], flow["dst"]) in pairs and flow["demand_mbps"] != 0:
            for tunnel in flow["tunnels"]:
                used.add(tuple(tunnel["path"]))
                rate = "any" if tunnel["rate_mbps"] is None else f"{tunnel['rate_mbps']:,.1f}"
                path, slots = shown_path(tunnel["path"]), ranges(tunnel["slots"])
                rows.append([path, flow["class"], slots, str(tunnel["label"]), rate])
    for path in allocation["installed"] if idle else ():
        if (path[0], path[-1]) in pairs:
            if path in allocation["routes"]:
                rows.append([shown_path(path), "unmarked", "", "", ""])
            elif tuple(path) not in used:
                rows.append([shown_path(path), "backup", "", "", ""])
    return table("", ["tunnel", "carries", "slots"], ["label", "Mbit/s"], rows)


def ranges(numbers: Iterable[int]) -> str:
    """Format numbers with their runs shortened, as in "0-3,7"."""
    groups = groupby(enumerate(sorted(numbers)), lambda each: each[1] - each[0])
    runs = ([number for _, number in run] for _, run in groups)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def queues(
    fabric: Fabric,
    before: QueueReading,
    after: QueueReading,
    scale: float,
    wires: Sequence[Wire] = (),
) -> Table:
    """Every queue of `wires`, or else those of the whole network that were busy meanwhile."""
    mbps_a_byte = 8e-6 * FRAME_BYTES / LABELLED_BYTES / (after[0] - before[0]) / scale
    rows = []
    for wire in wires or fabric.wires:
        for queue, (old, new) in enumerate(zip(before[1][wire], after[1][wire], strict=True)):
            if wires or new != old or new.backlog_packets:
                mbps = f"{(new.bytes - old.bytes) * mbps_a_byte:,.1f}"
                counts = (new.backlog_packets, new.drops - old.drops, new.drops)
                rows.append([_link(fabric, wire), _queue(queue), mbps, *map(str, counts)])
    return table("", ["link", "queue"], ["Mbit/s", "waiting", "drops", "drops in all"], rows)


def trace(fabric: Fabric, hops: Iterable[Hop]) -> Table:
    """Tabulate a traced packet's hops, each with its port, label and queue."""
    rows = [
        [
            _link(fabric, hop.wire),
            fabric.interface(hop.wire),
            "none" if hop.label is None else str(hop.label),
            "none" if hop.queue is None else _queue(hop.queue, hop.returned),
        ]
        for hop in hops
    ]
    return table("", ["link", "port", "label", "queue"], [], rows)


def _queue(queue: int, returned: bool = False) -> str:
    return f"{queue} {'returned' if returned else QUEUE_NAMES[queue]}"


def _link(fabric: Fabric, wire: Wire) -> str:
    return shown_path(wire.pair) + (f" ({'ab'[wire.plane]})" if fabric.planes > 1 else "")
