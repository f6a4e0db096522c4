"""One tunnel for each pair, when a failure has made the lowest-latency ones too many for a switch.

SWAN assumes that they always fit (§4.2). A controller cannot refuse a failure, so it gives up
the rule scratch, then latency, then pinned splits, and last of all whole pairs.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from controller.te.model import Problem, Tunnels
from controller.te.rule_limit import budget
from controller.te.tunnels.find import k_shortest
from topos.model import Pair, Path

ALTERNATIVES = 15
PASSES = 20


def squeeze(problem: Problem, installed: Iterable[Path]) -> tuple[Problem, list[str]]:
    """A problem whose required tunnels fit the whole rule limit, and what that has cost.

    A pair that one of the `installed` tunnels still connects is never left out.
    """
    limit = problem.settings.rule_limit
    fullest = max(budget.occupancy(budget.required(problem)).values(), default=0)
    if limit is None or fullest <= budget.resting_limit(limit, problem.settings):
        return problem, []
    if fullest <= limit:
        return problem, [
            f"one tunnel a pair takes {fullest} of a switch's {limit} rules, "
            "which leaves less than the scratch free for updates"
        ]

    topology = problem.topology
    working = {(p[0], p[-1]): p for p in sorted(installed, key=len)[::-1] if topology.carries(p)}
    pins = budget.pinned_tunnels(problem.pinned)
    options = {pair: list(paths) for pair, paths in problem.tunnels.items() if paths}
    others = k_shortest(topology, options, ALTERNATIVES)
    for path in [
        *(p for paths in others.values() for p in paths),
        *working.values(),
        *sorted(pins),
    ]:
        if (paths := options.get((path[0], path[-1]))) and path not in paths:
            paths.append(path)
    demanded = {flow.pair for flow in problem.demands}
    first = (
        (pins and _negotiate(options, pins, limit))
        or _negotiate(options, set(), limit)
        or _as_many_as_fit(options, working, demanded, limit)
    )

    chosen, pinned = set(first.values()), {}
    for flow, split in problem.pinned.items():
        needed = budget.pinned_tunnels({flow: split})
        if needed <= (together := budget.pack(limit, chosen, needed)):
            chosen, pinned[flow] = together, split
    tunnels = {
        pair: list(dict.fromkeys([first[pair], *paths])) if pair in first else []
        for pair, paths in problem.tunnels.items()
    }
    pinned = {flow: split for flow, split in pinned.items() if flow.pair in first}

    warnings = []
    if longer := [pair for pair, path in first.items() if path != options[pair][0]]:
        warnings.append(f"no lowest-latency tunnel for {name_pairs(longer)}")
    if freed := [flow.pair for flow in problem.pinned if flow not in pinned]:
        warnings.append(f"no pinned split for {name_pairs(freed)}")
    if left_out := options.keys() - first.keys():
        warnings.append(f"no tunnel at all for {name_pairs(left_out)}")
    return replace(problem, tunnels=tunnels, pinned=pinned), [
        f"the rule limit of {limit} leaves {warning}" for warning in warnings
    ]


def no_path_warning(pairs: Sequence[Pair]) -> str:
    """What every command says of pairs that have traffic and no tunnel."""
    more = f" (and {len(pairs) - 1} more)" if pairs[1:] else ""
    return f"no path from {pairs[0][0]} to {pairs[0][1]}{more}; such flows get nothing"


def name_pairs(pairs: Iterable[Pair]) -> str:
    return ", ".join(f"{src} → {dst}" for src, dst in sorted(set(pairs)))


def _negotiate(options: Tunnels, pins: set[Path], limit: int) -> dict[Pair, Path] | None:
    """Move pairs off the sites that are over the limit, which grow dearer while they stay so."""
    first = {pair: paths[0] for pair, paths in options.items()}
    held = budget.occupancy([*first.values(), *pins])
    price: Counter[str] = Counter()

    def sites(path: Path) -> Path:
        return () if path in pins else path

    def cost(path: Path) -> int:
        return sum(1 + price[site] for site in sites(path) if held[site] >= limit)

    for _ in range(PASSES):
        for pair, path in first.items():
            if any(held[site] > limit for site in sites(path)):
                held.subtract(sites(path))
                first[pair] = min(options[pair], key=cost)
                held.update(sites(first[pair]))
        if not (over := [site for site, count in held.items() if count > limit]):
            return first
        price.update(over)
    return None


def _as_many_as_fit(
    options: Tunnels, working: dict[Pair, Path], demanded: set[Pair], limit: int
) -> dict[Pair, Path]:
    """Connected pairs keep a tunnel; then come pairs with traffic, and then mere return routes."""
    first = {pair: working[pair] for pair in options if pair in working}
    held = budget.occupancy(first.values())
    waiting = options.keys() - first.keys()
    for pair in sorted(waiting, key=lambda p: (p not in demanded, min(map(len, options[p])), p)):
        if fitting := [p for p in options[pair] if all(held[site] < limit for site in p)]:
            first[pair] = min(fitting, key=len)
            held.update(first[pair])
    return first
