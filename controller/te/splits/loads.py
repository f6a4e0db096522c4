"""The two limits on a link (SWAN §4.3.1), and lowering rates until given splits respect them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from controller.te.model import Allocation, Slots, Split, slot_counts
from controller.te.solver.filling import fill, uses_of
from controller.te.solver.lp import Floats, Mask
from controller.te.solver.routes import Terms, tunnel_terms
from topos.model import Flow, Path, Topology, TrafficClass


class Limits:
    """Each link's two limits in Mbit/s: on non-background traffic, and on all traffic.

    A row is an index into `mbps`, which lists every link's first limit and then every second one.
    """

    def __init__(self, topology: Topology, non_background: float, total: float) -> None:
        """The limits are given as multiples of a link's capacity."""
        capacity = np.array([link.capacity_mbps for link in topology.links], dtype=float)
        self.mbps: Floats = np.concatenate([non_background * capacity, total * capacity])
        self.tolerant_mbps: Floats = self.mbps * (1 + 1e-9)
        """The limits with room for round-off: a load exactly at the limit fits."""
        self._topology = topology
        self._index = {link.pair: index for index, link in enumerate(topology.links)}

    def rows(self, flow: Flow, path: Path) -> list[int]:
        """The rows that a tunnel loads. Its packets get as far as its first missing link."""
        links = []
        for hop in pairwise(path):
            if hop not in self._index:
                break
            links.append(self._index[hop])
        total = [len(self._index) + link for link in links]
        return total if flow.cls == TrafficClass.BACKGROUND else links + total

    def terms(self, tunnels: Sequence[tuple[Flow, Path]]) -> tuple[Terms, Mask]:
        """`rows` for many tunnels at once, and which of them cross a missing link."""
        starts, links, _ = tunnel_terms(self._topology, tuple(path for _, path in tunnels))
        tunnel = np.repeat(np.arange(len(tunnels)), np.diff(starts))
        missing = np.r_[0, np.cumsum(links == len(self._index))]
        reached = missing[1:] == missing[starts[tunnel]]
        higher = reached & ~of_class([flow for flow, _ in tunnels], TrafficClass.BACKGROUND)[tunnel]
        owners = np.r_[tunnel[higher], tunnel[reached]]
        order = np.argsort(owners, kind="stable")
        rows = np.r_[links[higher], len(self._index) + links[reached]][order]
        firsts = np.searchsorted(owners[order], np.arange(len(tunnels) + 1))
        return Terms(firsts, rows, np.ones(len(rows))), np.diff(missing[starts]) > 0


def split_of(slots: Slots) -> Split:
    """The share of a flow's slots that each tunnel holds. No slots give an empty split."""
    return {path: held / len(slots) for path, held in slot_counts(slots).items()}


def splits_of(slots: Mapping[Flow, Slots]) -> dict[Flow, Split]:
    """`split_of` for each flow."""
    return {flow: split_of(own) for flow, own in slots.items()}


def in_mbps(slots: Mapping[Flow, Slots], rates: Mapping[Flow, float]) -> Allocation:
    """The allocation that these slots give at these rates."""
    return {
        flow: {path: share * rates.get(flow, 0.0) for path, share in split_of(held).items()}
        for flow, held in slots.items()
    }


def peak_utilisation(
    topology: Topology,
    before: Mapping[Flow, Slots],
    after: Mapping[Flow, Slots],
    rates: Mapping[Flow, float],
) -> tuple[float, float]:
    """The highest load over capacity in a step: of non-background traffic, and of all.

    It is the worst case of SWAN's Figure 7: every tunnel that grows has grown, and none has shrunk.
    """
    limits = Limits(topology, 1.0, 1.0)
    tunnels, mbps = [], []
    for flow, rate in rates.items():
        old, new = before.get(flow, ()), after.get(flow, ())
        peak = dict(split_of(old))
        if new != old:
            peak |= {path: max(share, peak.get(path, 0.0)) for path, share in split_of(new).items()}
        for path, share in peak.items():
            tunnels.append((flow, path))
            mbps.append(rate * share)
    load = limits.terms(tunnels)[0].loads(np.array(mbps, float), len(limits.mbps))
    utilisation = np.divide(load, limits.mbps, out=np.zeros_like(load), where=load > 0)
    non_background, total = utilisation.reshape(2, len(topology.links)).max(axis=1, initial=0.0)
    return float(non_background), float(total)


def of_class(flows: Sequence[Flow], cls: TrafficClass) -> Mask:
    """A mask that is true for the flows of this class."""
    return np.array([flow.cls == cls for flow in flows], dtype=bool)


def fractions_that_fit(
    flows: Sequence[Flow], loads: Floats, limits: Floats, background_keeps: float = 0.0
) -> Floats:
    """The fraction of its rate that each flow may keep, given its load on each limit.

    Interactive flows keep everything, since hosts do not limit them. Background gives way first,
    down to `background_keeps`; from there on it shares the loss with elastic traffic.
    """
    over = loads.sum(axis=0) > limits * (1 + 1e-9)
    loads = loads[:, over]
    interactive, elastic, background = (of_class(flows, cls) for cls in TrafficClass)
    room = limits[over] - loads[interactive].sum(axis=0)
    kept = np.ones(len(flows))
    kept[~interactive] = np.minimum(_fill(loads[~interactive], room), background_keeps)
    kept[elastic] = _fill(loads[elastic], room - kept[background] @ loads[background])
    kept[background] = _fill(loads[background], room - kept[elastic] @ loads[elastic])
    return kept


def _fill(loads: Floats, room: Floats) -> Floats:
    """The max-min fair fraction of its load that each flow may keep. Round-off takes nothing."""
    kept = fill(uses_of(loads), room, np.ones(len(loads)))
    return np.where(kept >= 1 - 1e-12, 1.0, kept)
