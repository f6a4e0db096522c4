"""An update in time (SWAN §6.4): switches work in parallel, each on one rule after another."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.configuration import Configuration, rules_changed
from controller.settings import RULE_S
from controller.te.model import Slots
from controller.te.solver.lp import Floats
from controller.te.splits.loads import Limits, split_of
from topos.model import Flow, Topology


class Overload(NamedTuple):
    """Each link's overload in an update. Row 0 counts non-background traffic, and row 1 all."""

    peak: Floats
    """The highest load above capacity, as a share of capacity."""
    excess_mb: Floats
    """The megabytes that arrive above capacity."""


def step_s(old: Configuration, new: Configuration, delays_s: Mapping[str, float]) -> float:
    """Return the seconds from sending a step until the last switch has confirmed it."""
    changed = rules_changed(old, new)
    return max(
        (2 * delays_s.get(site, 0.0) + rules * RULE_S for site, rules in changed.items()),
        default=0.0,
    )


def overload(
    topology: Topology,
    configurations: Sequence[Configuration],
    rates: Mapping[Flow, float],
    delays_s: Mapping[str, float],
) -> Overload:
    """Replay steps that change only splits, and return each link's overload along the way.

    A flow loads its new links as soon as it moves. `delays_s` is from the controller to each site.
    """
    limits = Limits(topology, 1.0, 1.0)

    def load_of(flow: Flow, slots: Slots) -> Floats:
        load = np.zeros(len(limits.mbps))
        for path, share in split_of(slots).items():
            load[limits.rows(flow, path)] += rates.get(flow, 0.0) * share
        return load

    load, peak, excess_mbit = np.zeros((3, len(limits.mbps)))
    for flow, slots in configurations[0].slots.items():
        load += load_of(flow, slots)
    for old, new in pairwise(configurations):
        moves = sorted(_moves(old, new, delays_s))
        times_s = [*(at_s for at_s, _ in moves), step_s(old, new, delays_s)]
        for (at_s, flow), until_s in zip(moves, times_s[1:], strict=True):
            load += load_of(flow, new.slots.get(flow, ())) - load_of(flow, old.slots.get(flow, ()))
            over = np.where(load > limits.tolerant_mbps, load - limits.mbps, 0.0)
            # Of two moves at one instant, only the outcome of both is ever on the link.
            if until_s > at_s or flow == moves[-1][1]:
                peak = np.maximum(peak, over / limits.mbps)
            excess_mbit += over * (until_s - at_s)
    return Overload(peak.reshape(2, -1), excess_mbit.reshape(2, -1) / 8)


def _moves(
    old: Configuration, new: Configuration, delays_s: Mapping[str, float]
) -> Iterator[tuple[float, Flow]]:
    done: Counter[str] = Counter()
    for flow in sorted(old.slots.keys() | new.slots.keys()):
        if old.slots.get(flow) != new.slots.get(flow):
            done[flow.src] += 1
            yield delays_s.get(flow.src, 0.0) + done[flow.src] * RULE_S, flow
