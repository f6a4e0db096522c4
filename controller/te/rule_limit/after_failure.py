"""Fitting one tunnel for each pair into the switches' tables after a link failure.

SWAN assumes that every pair's lowest-latency tunnel fits (§4.2), but a failure can crowd them onto
one switch. The controller must go on, so it gives up the rules kept free for updates, then latency,
then pinned splits, and last of all whole pairs.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

from controller.te.model import Problem, Tunnels
from controller.te.rule_limit import budget
from controller.te.tunnels.find import k_shortest
from topos.model import Pair, Path

ALTERNATIVES = 15
PASSES = 20


def fit_required_tunnels(problem: Problem, installed: Iterable[Path]) -> tuple[Problem, list[str]]:
    """Change `problem` so that its required tunnels fit the rule limit. Also returns warnings.

    The warnings say what was given up. A pair that one of the `installed` tunnels still connects is
    never left out.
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
    for path in chain(*others.values(), working.values(), sorted(pins)):
        if (paths := options.get((path[0], path[-1]))) and path not in paths:
            paths.append(path)
    demanded = {flow.pair for flow in problem.demands}
    first = (
        (pins and _reroute_to_fit(options, pins, limit))
        or _reroute_to_fit(options, set(), limit)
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
    """The pairs as text for a message, sorted and without repeats: `a → b, a → c`."""
    return ", ".join(f"{src} → {dst}" for src, dst in sorted(set(pairs)))


def _reroute_to_fit(options: Tunnels, pins: set[Path], limit: int) -> dict[Pair, Path] | None:
    """Choose one tunnel for each pair so that no switch is over `limit`. None if that fails.

    Each pass moves pairs off the overfull switches, and makes those that stay overfull cost more.
    """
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
    """Give tunnels to the pairs that fit: those still connected, then with demand, then others."""
    first = {pair: working[pair] for pair in options if pair in working}
    held = budget.occupancy(first.values())
    waiting = options.keys() - first.keys()
    for pair in sorted(waiting, key=lambda p: (p not in demanded, min(map(len, options[p])), p)):
        if fitting := [p for p in options[pair] if all(held[site] < limit for site in p)]:
            first[pair] = min(fitting, key=len)
            held.update(first[pair])
    return first
