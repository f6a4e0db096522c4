"""New rates on the installed splits: the answer to a sudden change of need (SWAN §4)."""

import math
from collections.abc import Mapping

import numpy as np

from controller.te.model import Settings, Slots, Split
from controller.te.schemes import in_effect, scheme_of
from controller.te.solver.filling import fill
from controller.te.solver.lp import Floats, Mask
from controller.te.splits.loads import Limits, of_class, splits_of
from topos.model import Demands, Flow, Topology, TrafficClass


def adjust_rates(
    topology: Topology,
    settings: Settings,
    splits: Mapping[Flow, Split],
    rates: Mapping[Flow, float],
    demands: Demands,
    expected: Demands,
) -> dict[Flow, float]:
    """New Mbit/s for each flow in `demands`, on the installed splits, so no switch is touched.

    First, a flow that has more than its demand drops to it. Interactive and then elastic flows rise
    into free capacity, leaving the scratch free and taking nothing from elastic flows. Background
    makes way for them, and fills the rest. As in `Problem`, `demands` includes safety margins and
    `expected` does not.
    """
    if not scheme_of(settings).rate_control:
        return {flow: min(demand, expected.get(flow, demand)) for flow, demand in demands.items()}
    flows = list(demands)
    interactive, elastic, background = (of_class(flows, cls) for cls in TrafficClass)
    limits = Limits(topology, 1 - in_effect(settings).scratch, 1.0)
    own = [splits.get(flow, {}) for flow in flows]
    owners = np.repeat(np.arange(len(flows)), [len(split) for split in own])
    terms, broken = limits.terms(
        [(f, p) for f, split in zip(flows, own, strict=True) for p in split]
    )
    routable = np.isin(np.arange(len(flows)), np.setdiff1d(owners, owners[broken]))
    users, rows = np.repeat(owners, np.diff(terms.starts)), terms.links.astype(np.intp)
    shares = np.repeat([share for split in own for share in split.values()], np.diff(terms.starts))

    # More than all links together means the same as infinity, and can be multiplied by 0.
    inflated = np.minimum([demands[flow] for flow in flows], limits.mbps.sum())
    means = np.minimum(inflated, [expected.get(flow, math.inf) for flow in flows])
    wanted = np.where(interactive, means, inflated)
    rate = np.minimum([rates.get(flow, 0.0) for flow in flows], wanted)
    wanted = np.where(routable, wanted, rate)

    def refill(members: Mask, low: Floats, high: Floats, others: Floats) -> None:
        mine, number = members[users], np.cumsum(members) - 1
        room = limits.mbps - np.bincount(rows, shares * others[users] * ~mine, len(limits.mbps))
        uses = number[users[mine]], rows[mine], shares[mine]
        rate[members] = fill(uses, room, high[members], low[members])

    refill(interactive, rate, wanted, rate * ~background)
    refill(elastic, rate, wanted, np.where(interactive, inflated, 0.0))
    refill(background, np.zeros(len(flows)), rate, rate)
    refill(background, rate, wanted, np.where(interactive, means, rate))
    return dict(zip(flows, rate.tolist(), strict=True))


def lend_margins(
    topology: Topology,
    settings: Settings,
    slots: Mapping[Flow, Slots],
    rates: Mapping[Flow, float],
    demands: Demands,
    expected: Demands,
) -> dict[Flow, float]:
    """`rates`, with background also given what elastic flows hold but do not expect to use.

    SWAN does so for interactive traffic (§4.2). If the margin is used after all, the queues
    put background last.
    """
    without_margin = {
        f: min(rates.get(f, 0.0), mbps)
        for f, mbps in expected.items()
        if f.cls is TrafficClass.ELASTIC
    }
    if all(mbps == rates.get(flow, 0.0) for flow, mbps in without_margin.items()):
        return dict(rates)
    asked = {**demands, **without_margin}
    filled = adjust_rates(topology, settings, splits_of(slots), rates, asked, expected)
    return {**rates, **{f: r for f, r in filled.items() if f.cls is TrafficClass.BACKGROUND}}
