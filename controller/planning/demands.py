"""Services' demands added up for the solver, and its answer divided among them (SWAN §4.2)."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from controller.configuration import Configuration
from controller.ipc.protocol import Claim, Demand
from controller.ipc.records import AllocationRecord
from controller.planning.actions import Grant, Needs
from controller.planning.allocation_json import installed_json
from controller.te.model import Split
from controller.te.rates.share import share_max_min
from topos import names
from topos.errors import InputError
from topos.model import Flow, Topology, TrafficClass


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
        if (
            path[:1] + path[-1:] != demand.flow.pair
            or len(set(path)) < len(path)
            or not topology.carries(path)
        ):
            raise InputError(f"{demand.flow}: {list(path)} is no loop-free path between its sites")
    if len(set(paths)) < len(paths) or not math.isclose(
        sum(part.share for part in demand.split), 1
    ):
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


def total(demands: Iterable[Demand], rates: Mapping[Claim, float]) -> dict[Flow, float]:
    """Each flow's sum of `rates`. A service with no limit there counts with its demand."""
    return {
        flow: sum(
            rate if math.isfinite(rate := rates.get(d.claim, math.inf)) else d.mbps for d in group
        )
        for flow, group in by_flow(demands).items()
    }


def aggregate(demands: Iterable[Demand]) -> dict[Flow, float]:
    """Each flow's demand in Mbit/s: the sum over its services."""
    return {flow: sum(d.mbps for d in group) for flow, group in by_flow(demands).items()}


def expected(demands: Iterable[Demand], cls: TrafficClass) -> dict[Flow, float]:
    """The flows of a class without the margins that their demands include."""
    groups = by_flow(demand for demand in demands if demand.cls is cls)
    return {flow: sum(demand.expected for demand in group) for flow, group in groups.items()}


def needs_of(claims: Mapping[Claim, Demand]) -> Needs:
    """Every service's demand, added up as the control policy takes it."""
    demands = claims.values()
    means = {flow: mbps for cls in TrafficClass for flow, mbps in expected(demands, cls).items()}
    return Needs(aggregate(demands), pinned_splits(demands), means, claims)


def pinned_splits(demands: Iterable[Demand]) -> dict[Flow, Split]:
    """The split of each flow for which a service has fixed one."""
    return {d.flow: {part.path: part.share for part in d.split} for d in demands if d.split}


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


def granted(grant: Grant, held: Mapping[Claim, float], rate_control: bool) -> dict[Claim, float]:
    """Each service's rate under `grant`. As an update begins, none gets more than it `held`."""
    claims = grant.needs.claims.values()
    rates = divide(claims, grant.rates, rate_control)
    if grant.ceiling is None:
        return rates
    after = divide(claims, grant.ceiling, rate_control)
    return {claim: min(rate, after[claim], held.get(claim, rate)) for claim, rate in rates.items()}


def allocation_json(
    demands: Mapping[Claim, Demand], configuration: Configuration, rates: Mapping[Flow, float]
) -> AllocationRecord:
    """As `installed_json`, from each service's demand."""
    return installed_json(aggregate(demands.values()), configuration, rates)
