"""Forward fault correction (Liu et al., SIGCOMM 2014), the alternative in Kuijia's §1 and §2.

A flow reserves capacity on its tunnels and splits in proportion to it. Its rate is no more than
the reservations that outlast any k link failures, so rescaling keeps each tunnel within its own.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.te.allocators import swan
from controller.te.model import Allocation, Problem, Room, in_use, rates
from controller.te.solver.lp import Floats, Indices, Program
from controller.te.solver.mcf import EPSILON
from controller.te.solver.routes import Route, Routes
from controller.te.watch import Deadline
from topos.model import Pair, Path, hops

MOST_CASES = 256
"""The most sets of lost tunnels that are listed for a flow. Beyond that a safe bound is used."""

Loss = frozenset[Path]


def allocate(problem: Problem) -> Allocation:
    """Allocate each class in turn, leaving free what higher classes would need after failures."""
    failures = problem.settings.ffc_failures
    capacity = {pair: link.capacity_mbps for pair, link in problem.topology.link.items()}
    higher: list[_Protected] = []

    def formulation(routes: Routes, _: object, deadline: Deadline) -> _Protected:
        taken = reserved((flow for each in higher for flow in each.carried), failures)
        room = {pair: max(0.0, mbps - taken.get(pair, 0.0)) for pair, mbps in capacity.items()}
        higher.append(_Protected(list(routes), room, deadline, failures))
        return higher[-1]

    return swan.allocate(problem, formulation)


def reserved(flows: Iterable[Mapping[Path, float]], failures: int) -> dict[Pair, float]:
    """The Mbit/s on each link if every tunnel carried the most that rescaling can give it."""
    total: dict[Pair, float] = defaultdict(float)
    for tunnels in flows:
        for path, mbps in _peaks(tunnels, failures).items():
            for hop in hops(path):
                total[hop] += mbps
    return total


@dataclass(frozen=True)
class Price:
    """What protection costs. Capacity is summed over the directions of all links."""

    failures: int
    unprotected_mbps: float
    forgone_mbps: float
    idle_capacity_mbps: float
    total_capacity_mbps: float


def price(problem: Problem, allocation: Allocation, unprotected: Allocation) -> Price:
    """Measure what `allocation` gives up for protection, against the `unprotected` allocation."""
    failures = problem.settings.ffc_failures
    needed, used = (sum(reserved(allocation.values(), k).values()) for k in (failures, 0))
    most, carried = (sum(rates(each).values()) for each in (unprotected, allocation))
    capacity = sum(link.capacity_mbps for link in problem.topology.links)
    return Price(failures, most, round(most - carried, 6), round(needed - used, 6), capacity)


def without_protection(problem: Problem) -> Problem:
    """The same problem with no link failures to withstand."""
    return replace(problem, settings=problem.settings.model_copy(update={"ffc_failures": 0}))


def _exposure(paths: Sequence[Path], failures: int) -> tuple[list[Loss], int]:
    """The sets of `paths` that up to `failures` links can break, and how many are lost together.

    Links that carry the same tunnels count once, so the network's size does not matter. Losing
    every tunnel is left out: nothing is then rescaled, so nothing congests.
    """
    users: dict[frozenset[str], set[Path]] = defaultdict(set)
    for path in paths:
        for hop in hops(path):
            users[frozenset(hop)].add(path)
    singles = list(dict.fromkeys(frozenset(u) for u in users.values() if len(u) < len(paths)))
    losses: dict[Loss, None] = {frozenset(): None}
    for _ in range(min(failures, len(paths))):
        more = (loss | single for loss in losses for single in singles)
        losses |= dict.fromkeys(loss for loss in more if len(loss) < len(paths))
        if len(losses) > MOST_CASES and failures > 1:
            return [a for a in singles if not any(a < b for b in singles)], failures
    return list(losses), 1


def _peaks(tunnels: Mapping[Path, float], failures: int) -> dict[Path, float]:
    """The most Mbit/s that each tunnel of one flow carries after any `failures` link failures."""
    if not (used := in_use(tunnels)):
        return {}
    total, (losses, at_once) = sum(used.values()), _exposure(list(used), failures)
    left = {loss: sum(mbps for path, mbps in used.items() if path not in loss) for loss in losses}
    if at_once > 1:
        least = total - sum(sorted(total - mbps for mbps in left.values())[-at_once:])
        return {path: total * mbps / max(least, mbps) for path, mbps in used.items()}
    return {
        path: total * mbps / min(rest for loss, rest in left.items() if path not in loss)
        for path, mbps in used.items()
    }


class _Protected:
    """FFC's linear program for one class. Like `Mcf`, it gives the rate of each route."""

    def __init__(
        self, routes: Sequence[Route], room: Room, deadline: Deadline, failures: int
    ) -> None:
        self._program = program = Program(deadline)
        self._routes = routes
        self._owners = np.array([route.flow for route in routes])
        self.carried: list[dict[Path, float]] = []
        """Each flow's tunnels in the last solution."""
        self._rates = program.columns(np.full(self._owners.max() + 1, -1 / EPSILON))
        self._reserves = program.columns([route.weight for route in routes])
        self._flows = program.rows(upper=np.zeros(len(self._rates)))
        program.add(self._flows, self._rates)

        row = dict(zip(room, program.rows(upper=list(room.values())).tolist(), strict=True))
        members: dict[int, list[int]] = defaultdict(list)
        for index, route in enumerate(routes):
            members[route.flow].append(index)
            # A pinned split is one route, whose tunnels each reserve their own worst case.
            for path, peak in _peaks(route.split, failures).items():
                program.add([row[hop] for hop in hops(path)], self._reserves[index], peak)
        for flow, indices in members.items():
            paths = [next(iter(routes[index].split)) for index in indices]
            self._protect(self._rates[flow], self._reserves[indices], paths, failures)

    def _protect(self, rate: int, reserves: Indices, paths: list[Path], failures: int) -> None:
        program, (losses, at_once) = self._program, _exposure(paths, failures)
        lost = np.array([[path in loss for path in paths] for loss in losses])
        cases = program.rows(lower=np.zeros(len(losses)))
        if at_once == 1:
            case, tunnel = np.nonzero(~lost)
            program.add(cases[case], reserves[tunnel])
            program.add(cases, rate, -1.0)
            return
        # The k largest losses sum to the least k·level + Σ max(0, loss − level): one row a link.
        level, above = program.columns(0.0), program.columns(np.zeros(len(losses)))
        case, tunnel = np.nonzero(lost)
        program.add(cases[case], reserves[tunnel], -1.0)
        program.add(cases, level)
        program.add(cases, above)
        enough = program.rows(lower=0.0)
        program.add(enough, reserves)
        program.add(enough, level, -at_once)
        program.add(enough, [rate, *above], -1.0)

    def solve(self, low: Floats, high: Floats) -> Floats | None:
        self._program.bound_rows(self._flows, low, high)
        if (values := self._program.solve()) is None:
            return None
        reserves = values[self._reserves]
        totals = np.bincount(self._owners, reserves)[self._owners]
        shares = np.divide(reserves, totals, out=np.zeros_like(reserves), where=totals > 0)
        solution: Floats = shares * values[self._rates][self._owners]
        self.carried = [{} for _ in self._rates]
        for route, mbps in zip(self._routes, solution.tolist(), strict=True):
            self.carried[route.flow] |= {path: mbps * share for path, share in route.split.items()}
        return solution
