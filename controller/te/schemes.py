"""The table of schemes, and the calls that run one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path as FilePath
from typing import TypeVar

from controller.te import plugins
from controller.te.allocators import ffc, mpls, optimal, swan, teavar, ted
from controller.te.allocators.no_rate_control import shortest_path, swan_without_rate_control
from controller.te.feasibility import check_feasible
from controller.te.model import Allocation, Problem, Scheme, Settings, Tunnels
from controller.te.rule_limit import budget
from controller.te.rule_limit.ted import select
from controller.te.tunnels import cheapest
from controller.te.tunnels.ecmp_valiant import EVERY_PATH
from controller.te.tunnels.find import PATHS, given
from topos.errors import InputError, unknown
from topos.formats.paths import checked_path, read_paths
from topos.load import find_file
from topos.model import Pair, Path, Topology

S = TypeVar("S", bound=Settings)


# With no scratch a staged update is still safe, but may have to hold rates down while it moves.
MOST_THROUGHPUT = {"scratch": 0.0, "fairness": "none"}

_SWAN = Scheme(swan.allocate, "mixed", seeks="throughput")
_KUIJIA = replace(_SWAN, paths="disjoint", tunnels=3, fixed=MOST_THROUGHPUT)
_TM = Scheme(ted.balanced, "ted", EVERY_PATH, rate_control=False, select=select, seeks="balance")
_TED = replace(_TM, allocate=ted.allocate, rate_control=True, fixed=MOST_THROUGHPUT)

SCHEMES: dict[str, Scheme] = {
    "swan": _SWAN,
    "shortest-path": Scheme(shortest_path, tunnels=1, rate_control=False),
    "optimal": Scheme(optimal.allocate, tunnels=1, ideal=True),
    "mpls-te": Scheme(mpls.allocate, tunnels=mpls.LSPS, rate_control=False),
    "swan-no-rate-control": replace(_SWAN, allocate=swan_without_rate_control, rate_control=False),
    "kuijia-te": _KUIJIA,
    "ffc": replace(_KUIJIA, allocate=ffc.allocate),
    "teavar": Scheme(teavar.allocate, paths="disjoint", tunnels=4, fixed=MOST_THROUGHPUT),
    "ted": _TED,
    "tm": _TM,
    "tm-z": replace(_TED, allocate=ted.scaled),
    "smore": replace(_TM, paths="raecke", tunnels=4),
    "ecmp": Scheme(ted.ecmp, "ecmp", EVERY_PATH, rate_control=False, select=select),
}
PARAMETERS = {"teavar": ("beta", "loss")}
OWN_PATHS = "own"


def scheme_of(settings: Settings) -> Scheme:
    """The scheme that `settings` names. It also refuses an unknown path algorithm."""
    if (scheme := SCHEMES.get(settings.scheme) or plugins.find(settings.scheme)) is None:
        raise InputError(unknown("scheme", settings.scheme, [*SCHEMES, *plugins.installed()]))
    for name in settings.parameters if settings.scheme in SCHEMES else ():
        if name not in (own := PARAMETERS.get(settings.scheme, ())):
            valid = [*own, *Settings.model_fields]
            raise InputError(unknown(f"setting of {settings.scheme}", name, valid))
    if isinstance(settings.paths, str) and settings.paths not in PATHS:
        _file_of(settings.paths, None)
    return scheme


def is_users(settings: Settings) -> bool:
    """Whether the scheme is not built in. Only such a one is told all the past, and link loads."""
    return settings.scheme not in SCHEMES


def in_effect(settings: S) -> S:
    """The settings as the scheme uses them: with the values that it fixes or is exempt from."""
    scheme = scheme_of(settings)
    exempt = {"scratch": 0.0, "rule_limit": None} if scheme.ideal else {}
    overrides = {**exempt, **scheme.fixed}
    return settings.model_copy(update=overrides) if overrides else settings


def paths_of(settings: Settings) -> tuple[str, int]:
    """The path algorithm and the most tunnels for a pair: the settings', or else the scheme's."""
    scheme = scheme_of(settings)
    if isinstance(settings.paths, tuple):
        return OWN_PATHS, settings.tunnels or EVERY_PATH
    return settings.paths or scheme.paths, settings.tunnels or scheme.tunnels


def with_own_paths(settings: S, topology: Topology, base: FilePath | None = None) -> S:
    """The settings with the paths of the file that `paths` names, checked against the network."""
    if (paths := settings.paths) is None or paths in PATHS:
        return settings
    if isinstance(paths, str):
        paths = read_paths(_file_of(paths, base), topology)
    elif not paths:
        raise InputError("the list of paths is empty")
    else:
        paths = tuple(dict.fromkeys(checked_path(path, topology) for path in paths))
    return settings.model_copy(update={"paths": paths})


def _file_of(paths: str, base: FilePath | None) -> FilePath:
    return find_file("path algorithm", paths, base, PATHS)


def as_routed(topology: Topology, settings: Settings) -> Topology:
    """The network as the settings use it: `igp` paths take only the circuits of least weight."""
    several = any(link.circuits for link in topology.links)
    return topology.routed(several and paths_of(settings)[0] == "igp")


def find_tunnels(
    topology: Topology, pairs: Iterable[Pair], settings: Settings
) -> dict[Pair, list[Path]]:
    """Each pair's tunnels, lowest latency first; none if it is disconnected."""
    return dict(tunnel_table(topology, pairs, settings))


def tunnel_table(
    topology: Topology, pairs: Iterable[Pair], settings: Settings
) -> Mapping[Pair, list[Path]]:
    """As `find_tunnels`, but read-only and where possible in arrays, which solve faster."""
    paths, count = paths_of(settings)
    if isinstance(settings.paths, tuple):
        return given(settings.paths, topology, pairs, count)
    return PATHS[paths](topology, pairs, count, settings.seed)


def mend_tunnels(
    whole: Topology, tunnels: Tunnels, left: Topology, settings: Settings
) -> dict[Pair, Sequence[Path]]:
    """Each pair's tunnels after links fail, as `find_tunnels` would give them, but faster.

    `tunnels` were found on the `whole` network, and `left` is what still works. With `k-shortest`
    or `mixed` paths, only the pairs that lost a tunnel are searched again.
    """
    paths, _ = paths_of(settings)
    mixed = paths == "mixed"
    if not (mixed or paths == "k-shortest") or not cheapest.same_costs(whole, left, mixed):
        return dict(find_tunnels(left, tunnels, settings))
    ends = {src for src, _ in whole.link.keys() - left.link.keys()}
    broken = [
        pair
        for pair, paths in tunnels.items()
        if not all(ends.isdisjoint(path) or left.carries(path) for path in paths)
    ]
    return {**tunnels, **find_tunnels(left, broken, settings)}


def finite(problem: Problem) -> Problem:
    """The problem with a limit on unbounded demands, if its scheme lets hosts send them in full.

    An infinite offer would hide the proportions of its split.
    """
    if scheme_of(problem.settings).rate_control:
        return problem
    plenty = sum(link.capacity_mbps for link in problem.topology.links)
    demands = {flow: plenty if math.isinf(d) else d for flow, d in problem.demands.items()}
    return replace(problem, demands=demands)


def solve(problem: Problem) -> Allocation:
    """Run the scheme that the settings name. The result has every flow, even those at rate 0."""
    problem = replace(problem, settings=in_effect(problem.settings))
    budget.check(problem)
    return solve_within_limit(problem)


def solve_within_limit(problem: Problem) -> Allocation:
    """Solve, choose the tunnels that fit, and solve again on those (SWAN §4.2).

    The settings are taken as they are, and the required tunnels even if they do not fit.
    """
    scheme = scheme_of(problem.settings)
    allocation = _allocate(problem, scheme)
    check_feasible(problem, allocation, scheme.rate_control)
    return allocation


def _allocate(problem: Problem, scheme: Scheme) -> Allocation:
    allocate = scheme.allocate
    if (limit := problem.settings.rule_limit) is None:
        return allocate(problem)
    problem = replace(problem, sparse=False)  # the limit chooses among idle tunnels too
    if choose := scheme.select:
        return allocate(budget.restrict(problem, choose(problem, limit)))
    unlimited = allocate(problem)
    chosen = budget.choose(problem, unlimited, limit)
    if not budget.traffic(unlimited).keys() <= chosen:
        own = (p for flow, paths in unlimited.items() if flow not in problem.pinned for p in paths)
        return allocate(budget.restrict(budget.including(problem, own), chosen))
    return {
        flow: {path: rate for path, rate in tunnels.items() if path in chosen}
        for flow, tunnels in unlimited.items()
    }
