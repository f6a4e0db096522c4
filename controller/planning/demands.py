"""Services' demands added up for the solver, and its answer divided among them (SWAN §4.2)."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from controller.ipc.protocol import Claim, Demand
from controller.planning.actions import Needs, SetRates
from controller.te.solver.filling import share_max_min
from topos import names
from topos.errors import InputError
from topos.model import Flow, Topology, TrafficClass
from topos.names import path_fault


def by_flow(demands: Iterable[Demand]) -> dict[Flow, list[Demand]]:
    """The services' demands, grouped by their flow."""
    grouped = defaultdict(list)
    for demand in demands:
        grouped[demand.flow].append(demand)
    return dict(grouped)


def check(demand: Demand, topology: Topology) -> None:
    """Refuse a demand that the network could never carry."""
    names.flow(names.site(demand.src, topology), demand.dst, demand.cls, topology)
    if demand.demand_mbps is None and demand.cls is TrafficClass.INTERACTIVE:
        raise InputError(f"{demand.flow}: interactive traffic is not limited, so it needs a bound")
    if demand.split is None:
        return
    paths = [part.path for part in demand.split]
    for path in paths:
        if fault := path_fault(topology, demand.flow.pair, path):
            raise InputError(f"{demand.flow}: the path {list(path)} {fault}")
    whole = math.isclose(sum(part.share for part in demand.split), 1)
    if len(set(paths)) < len(paths) or not whole:
        raise InputError(f"{demand.flow}: a split needs distinct paths whose shares sum to 1")


def merge(old: Mapping[Claim, Demand], news: Iterable[Demand]) -> dict[Claim, Demand]:
    """A flow has one split, so the newest pin holds for all its services."""
    latest = {demand.claim: demand for demand in news}
    pins = {demand.flow: demand.split for demand in latest.values() if demand.split}
    return {
        claim: demand.model_copy(update={"split": pins[claim.flow]})
        if claim.flow in pins
        else demand
        for claim, demand in {**old, **latest}.items()
    }


def aggregate(
    demands: Iterable[Demand], mbps_of: Callable[[Demand], float] = lambda demand: demand.mbps
) -> dict[Flow, float]:
    """Each flow's sum over its services: of their demands, or else of what `mbps_of` gives."""
    return {flow: sum(map(mbps_of, group)) for flow, group in by_flow(demands).items()}


def needs_of(claims: Mapping[Claim, Demand]) -> Needs:
    """Every service's demand, added up as the control policy takes it."""
    demands = claims.values()
    pinned = {d.flow: {part.path: part.share for part in d.split} for d in demands if d.split}
    return Needs(aggregate(demands), pinned, aggregate(demands, lambda d: d.expected), claims)


def divide(
    demands: Iterable[Demand], rates: Mapping[Flow, float], rate_control: bool
) -> dict[Claim, float]:
    """Each service's rate: weighted max-min within its flow. Interactive is never limited."""
    grants: dict[Claim, float] = {}
    for flow, group in by_flow(demands).items():
        if flow.cls is TrafficClass.INTERACTIVE or not rate_control:
            shares = [math.inf] * len(group)
        else:
            wants, weights = [d.mbps for d in group], [d.weight for d in group]
            shares = share_max_min(rates.get(flow, 0), wants, weights)
        grants |= {demand.claim: share for demand, share in zip(group, shares, strict=True)}
    return grants


def granted(grant: SetRates, held: Mapping[Claim, float], rate_control: bool) -> dict[Claim, float]:
    """Each service's rate under `grant`. As an update begins, none gets more than it `held`."""
    claims = grant.needs.claims.values()
    rates = divide(claims, grant.rates, rate_control)
    if grant.ceiling is None:
        return rates
    after = divide(claims, grant.ceiling, rate_control)
    return {claim: min(rate, after[claim], held.get(claim, rate)) for claim, rate in rates.items()}
