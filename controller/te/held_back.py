"""Whether an allocation is short of what the network could carry, because of its tunnels."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from controller.te.allocators import optimal, swan
from controller.te.allocators.optimum import optimal_utilisation
from controller.te.allocators.ted import TedPrograms
from controller.te.feasibility import exceeds, link_loads
from controller.te.model import Allocation, Problem, Room, Settings, SolverError, Tunnels
from controller.te.schemes import in_effect, paths_of, scheme_of
from controller.te.solver.lp import start_clock
from controller.te.solver.routes import RouteTable
from controller.te.tunnels.graphs import graph_of, shortest_from
from topos.model import Flow, Pair, TrafficClass, hops

WORTH_TELLING = 1.02
"""Other paths must be this many times as good, unless they carry all that the tunnels cannot."""

MOST_TO_COMPARE = 6_000
"""Sites times links. Beyond it, the best routing over all paths takes seconds to find."""


class HeldBack(NamedTuple):
    """What the tunnels cost, as a sentence, and the settings that would give better ones."""

    cost: str
    remedy: dict[str, object]


def held_back(
    problem: Problem, allocation: Allocation, used: Mapping[Pair, float] | None = None
) -> HeldBack | None:
    """Say what other paths would gain over those of `allocation`, if that is much.

    Pinned flows are left as they are. A large network is searched only for paths with idle
    capacity, so there a gain that needs other flows to move goes unseen.
    `used` is the allocation's load on each link, if that is known.
    """
    settings = in_effect(problem.settings)
    seeks, topology = scheme_of(settings).seeks, problem.topology
    if seeks is None:
        return None
    used = used or link_loads(topology, allocation)
    overloaded = any(exceeds(used[link.pair], link.capacity_mbps) for link in topology.links)
    wanted = {flow: min(d, problem.expected.get(flow, d)) for flow, d in problem.demands.items()}
    unmet = {
        flow: demand - rate
        for flow, demand in wanted.items()
        if allocation[flow] and flow not in problem.pinned
        if exceeds(demand, rate := sum(allocation[flow].values()))
    }
    if not unmet and not overloaded:
        return None
    background = any(flow.cls == TrafficClass.BACKGROUND for flow in wanted)
    usable = 1.0 if background or seeks == "balance" else 1 - settings.scratch
    pinned = link_loads(topology, {f: allocation[f] for f in problem.pinned if f in allocation})
    room = {k.pair: max(0.0, usable * k.capacity_mbps - pinned[k.pair]) for k in topology.links}
    if len(topology.sites) * len(topology.links) > MOST_TO_COMPARE:
        cost = _idle_paths(problem, allocation, unmet, used, usable)
        return HeldBack(cost, _remedy(settings, False)) if cost else None

    by_pair: dict[Flow, float] = defaultdict(float)
    for flow, demand in wanted.items():
        if allocation[flow] and flow not in problem.pinned and demand > 0:
            by_pair[Flow(*flow.pair)] += demand
    plain = Problem(topology, by_pair, problem.tunnels, Settings(fairness="none"))
    balance = seeks == "balance" and not problem.pinned and math.inf not in by_pair.values()

    def cost_of(tunnels: Tunnels) -> str | None:
        given = replace(plain, tunnels=tunnels)
        return (balance and _imbalance(given, room)) or _lost_throughput(given, room)

    limited = settings.rule_limit is not None
    held = {flow.pair: list(tunnels) for flow, tunnels in allocation.items()}
    try:
        if not by_pair or not (cost := cost_of(held if limited else problem.tunnels)):
            return None
        return HeldBack(cost, _remedy(settings, limited and not cost_of(problem.tunnels)))
    except SolverError:  # this is advice, and the allocation stands without it
        return None


def _imbalance(problem: Problem, room: Room) -> str | None:
    _, ours = TedPrograms(problem, problem.demands, room, start_clock()).least_utilisation()
    best = optimal_utilisation(problem.topology, problem.demands)
    if not exceeds(ours, 1) or (exceeds(best, 1) and ours < WORTH_TELLING * best):
        return None
    return (
        f"on them the demands load the busiest link to {ours:.0%} at best, "
        f"and other paths would need {best:.0%}"
    )


def _lost_throughput(problem: Problem, room: Room) -> str | None:
    routes, demanded = RouteTable(problem).of(TrafficClass.ELASTIC), sum(problem.demands.values())
    ours = float(swan.route_rates(problem, routes, room, start_clock()).sum()) if routes else 0.0
    if not exceeds(demanded, ours):
        return None
    anywhere = optimal.allocate_class(problem, TrafficClass.ELASTIC, room, start_clock())
    best = sum(sum(tunnels.values()) for tunnels in anywhere.values())
    if exceeds(demanded, best) and best <= WORTH_TELLING * ours:
        return None
    return f"they can carry {ours:,.6g} Mbit/s of the demands, and other paths {best:,.6g}"


def _idle_paths(
    problem: Problem,
    allocation: Allocation,
    unmet: Mapping[Flow, float],
    used: Mapping[Pair, float],
    usable: float,
) -> str | None:
    """Send unmet demand over whatever is idle, one source after another, until that is much."""
    links = problem.topology.links
    idle = {link.pair: usable * link.capacity_mbps - used[link.pair] for link in links}
    enough = (WORTH_TELLING - 1) * sum(sum(tunnels.values()) for tunnels in allocation.values())
    from_site, gained = defaultdict(list), 0.0
    for flow in unmet:
        from_site[flow.src].append(flow)
    for src, flows in from_site.items():
        costs = {k.pair: 1 / idle[k.pair] for k in links if idle[k.pair] > 1e-3 * k.capacity_mbps}
        _, widest = shortest_from(graph_of(problem.topology, costs), src)
        for flow in flows:
            if (path := widest.get(flow.dst)) and path not in allocation[flow]:
                gained += (more := min(unmet[flow], *map(idle.__getitem__, hops(path))))
                for hop in hops(path) if more else ():
                    idle[hop] -= more
        if gained > enough:
            return f"idle links on other paths could carry at least {gained:,.6g} Mbit/s more"
    return None


def _remedy(settings: Settings, rule_limit_alone: bool) -> dict[str, object]:
    if rule_limit_alone and settings.rule_limit:
        return {"rule_limit": 2 * settings.rule_limit}
    (paths, count), (best_paths, usual) = paths_of(settings), paths_of(Settings())
    if paths == best_paths:
        return {"tunnels": usual if count < usual else min(2 * count, 1000)}
    return {"paths": best_paths} | ({} if count == usual else {"tunnels": usual})
