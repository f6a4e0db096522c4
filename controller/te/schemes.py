"""The table of schemes, and the calls that run one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from controller.te import plugins
from controller.te.allocators import ffc, mpls, no_rate_control, optimal, swan, ted
from controller.te.model import Allocation, Problem, Scheme, Settings, Tunnels
from controller.te.rule_limit import budget
from controller.te.rule_limit.ted import select
from controller.te.tunnels.find import PATHS
from topos.errors import InputError, unknown
from topos.model import Pair, Path, Topology

S = TypeVar("S", bound=Settings)


def shortest_path(problem: Problem) -> Allocation:
    """The baseline: each flow sends its whole demand on its first tunnel, even if it overloads."""
    allocation: Allocation = {}
    for flow, demand in problem.demands.items():
        first = dict.fromkeys(problem.tunnels.get(flow.pair, ())[:1], 1.0)
        split = problem.pinned.get(flow, first)
        offered = min(demand, problem.expected.get(flow, demand))
        allocation[flow] = {
            path: offered * share if share else 0.0 for path, share in split.items()
        }
    return allocation


# With no scratch a staged update is still safe, but may have to hold rates down while it moves.
MOST_THROUGHPUT = {"scratch": 0.0, "fairness": "none"}

EVERY_PATH = 1000

SCHEMES: dict[str, Scheme] = {
    "swan": Scheme(swan.allocate),
    "shortest-path": Scheme(shortest_path, tunnels=1, rate_control=False),
    "optimal": Scheme(optimal.allocate, tunnels=1, ideal=True),
    "mpls-te": Scheme(mpls.allocate, tunnels=mpls.LSPS, rate_control=False),
    "swan-no-rate-control": Scheme(no_rate_control.swan_without_rate_control, rate_control=False),
    "kuijia-te": Scheme(swan.allocate, paths="disjoint", tunnels=3, fixed=MOST_THROUGHPUT),
    "ffc": Scheme(ffc.allocate, paths="disjoint", tunnels=3, fixed=MOST_THROUGHPUT),
    "ted": Scheme(ted.allocate, "ted", EVERY_PATH, fixed=MOST_THROUGHPUT, select=select),
    "tm": Scheme(ted.balanced, "ted", EVERY_PATH, rate_control=False, select=select),
    "tm-z": Scheme(ted.scaled, "ted", EVERY_PATH, fixed=MOST_THROUGHPUT, select=select),
    "smore": Scheme(ted.balanced, "raecke", tunnels=4, rate_control=False, select=select),
    "ecmp": Scheme(ted.ecmp, "ecmp", EVERY_PATH, rate_control=False, select=select),
}


def scheme_of(settings: Settings) -> Scheme:
    """The scheme that `settings` names. It also refuses an unknown path algorithm."""
    if (scheme := SCHEMES.get(settings.scheme) or plugins.find(settings.scheme)) is None:
        raise InputError(unknown("scheme", settings.scheme, [*SCHEMES, *plugins.installed()]))
    if settings.paths is not None and settings.paths not in PATHS:
        raise InputError(unknown("path algorithm", settings.paths, PATHS))
    return scheme


def in_effect(settings: S) -> S:
    """The settings as the scheme uses them: with the values that it fixes or is exempt from."""
    scheme = scheme_of(settings)
    exempt = {"scratch": 0.0, "rule_limit": None} if scheme.ideal else {}
    overrides = {**exempt, **scheme.fixed}
    return settings.model_copy(update=overrides) if overrides else settings


def find_tunnels(
    topology: Topology, pairs: Iterable[Pair], settings: Settings
) -> dict[Pair, list[Path]]:
    """Each pair's tunnels, lowest latency first; none if it is disconnected."""
    scheme = scheme_of(settings)
    find = PATHS[settings.paths or scheme.paths]
    return find(topology, pairs, settings.tunnels or scheme.tunnels, settings.seed)


def mend_tunnels(
    whole: Topology, tunnels: Tunnels, left: Topology, settings: Settings
) -> dict[Pair, Sequence[Path]]:
    """Each pair's tunnels after links fail, as `find_tunnels` would give them, but faster.

    `tunnels` were found on the `whole` network, and `left` is what still works. With k-shortest
    paths, only the pairs that lost a tunnel are searched again.
    """
    scheme = scheme_of(settings)
    delays = ((link.delay_ms, whole.link.get(link.pair)) for link in left.links)
    if (settings.paths or scheme.paths) != "k-shortest" or any(
        old is None or old.delay_ms != delay_ms for delay_ms, old in delays
    ):
        return dict(find_tunnels(left, tunnels, settings))
    ends = {src for src, _ in whole.link.keys() - left.link.keys()}
    broken = [
        pair
        for pair, paths in tunnels.items()
        if not all(ends.isdisjoint(path) or left.carries(path) for path in paths)
    ]
    return {**tunnels, **find_tunnels(left, broken, settings)}


def solve(problem: Problem) -> Allocation:
    """Run the scheme that the settings name. The result has every flow, even those at rate 0."""
    problem = replace(problem, settings=in_effect(problem.settings))
    budget.check(problem)
    return solve_within_limit(problem)


def solve_within_limit(problem: Problem) -> Allocation:
    """Solve, choose the tunnels that fit, and solve again on those (SWAN §4.2).

    The settings are taken as they are, and the required tunnels even if they do not fit.
    """
    allocate = scheme_of(problem.settings).allocate
    if (limit := problem.settings.rule_limit) is None:
        return allocate(problem)
    if choose := scheme_of(problem.settings).select:
        return allocate(budget.restrict(problem, choose(problem, limit)))
    unlimited = allocate(problem)
    chosen = budget.choose(problem, unlimited, limit)
    if not budget.traffic(unlimited).keys() <= chosen:
        return allocate(budget.restrict(budget.including(problem, unlimited), chosen))
    return {
        flow: {path: rate for path, rate in tunnels.items() if path in chosen}
        for flow, tunnels in unlimited.items()
    }
