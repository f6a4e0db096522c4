"""`swanbed solve`: one allocation."""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict

from pydantic import ValidationError
from rich.table import Column, Table

from controller.te import schemes
from controller.te.allocators import ffc
from controller.te.model import Problem, Settings, rates
from controller.te.rule_limit import budget
from controller.te.rule_limit.after_failure import no_path_warning
from controller.te.serial import Solution, explain, solution_to_json
from experiments.output import print_json, stdout, warn
from topos.errors import InputError
from topos.load import load_demands, load_topology
from topos.model import Pair, Path, hops
from topos.options import DEFAULTS, ReadOptions


def solve(
    net: str,
    demands: str,
    options: Mapping[str, object],
    as_json: bool,
    net_options: ReadOptions = DEFAULTS,
    demand_options: ReadOptions = DEFAULTS,
    matrix: int = 0,
) -> None:
    """Allocate the file `demands` on the network `net` and print it. `options` are Settings."""
    # This refuses an unknown scheme before any file is read.
    settings = schemes.in_effect(settings_from(options))
    topology = load_topology(net, None, net_options)
    wanted = load_demands(demands, topology, None, demand_options, matrix)
    if not wanted:
        warn(f"matrix {matrix} of {demands} is empty")
    tunnels = schemes.find_tunnels(topology, (flow.pair for flow in wanted), settings)
    if cut_off := [pair for pair, paths in tunnels.items() if not paths]:
        warn(no_path_warning(cut_off))

    problem = Problem(topology, wanted, tunnels, settings)
    started = time.perf_counter()
    allocation = schemes.solve(problem)
    seconds = time.perf_counter() - started

    solution = Solution(topology, wanted, allocation, settings)
    price = None
    if settings.scheme == "ffc":
        price = ffc.price(problem, allocation, schemes.solve(ffc.without_protection(problem)))
    if as_json:
        print_json(solution_to_json(solution, seconds) | ({"ffc": asdict(price)} if price else {}))
    else:
        stdout().print(_table(solution))
        stdout().print(_summary(solution, seconds))
        if price:
            stdout().print(_protection(price))


def settings_from(options: Mapping[str, object]) -> Settings:
    """Return the solver's settings with these fields set. A bad value raises InputError."""
    try:
        return Settings.model_validate(options)
    except ValidationError as error:
        raise InputError(explain(error)) from None


def mbps(rate: float) -> str:
    """Format a rate in Mbit/s for a table, without the unit."""
    return f"{rate:,.0f}" if rate >= 1000 else f"{rate:.4g}"


def route(path: Path) -> str:
    """Format a path as its sites joined by arrows."""
    return " → ".join(path)


def rate_column(header: str) -> Column:
    """Return a table column for numbers, which is aligned right and never wraps."""
    return Column(header, justify="right", no_wrap=True)


def _table(solution: Solution) -> Table:
    table = Table(
        Column("flow", overflow="fold"),
        rate_column("demand"),
        rate_column("rate"),
        Column("tunnel", overflow="fold"),
        rate_column("carries"),
        box=None,
    )
    for flow, tunnels in solution.allocation.items():
        lead = [str(flow), mbps(solution.demands[flow]), mbps(sum(tunnels.values()))]
        used = [(route(path), mbps(rate)) for path, rate in tunnels.items() if rate > 0]
        for cells in used or [("" if tunnels else "no path", "")]:
            table.add_row(*lead, *cells)
            lead = [""] * len(lead)
    return table


def _summary(solution: Solution, seconds: float) -> str:
    total, demanded = sum(rates(solution.allocation).values()), sum(solution.demands.values())
    text = f"\nAllocated {mbps(total)} of {mbps(demanded)} Mbit/s in {seconds:.3f} s."
    utilisation: dict[Pair, float] = defaultdict(float)
    for tunnels in solution.allocation.values():
        for path, rate in tunnels.items():
            for hop in hops(path):
                utilisation[hop] += rate / solution.topology.link[hop].capacity_mbps
    if total > 0:
        busiest = max(utilisation, key=utilisation.__getitem__)
        text += f" Busiest link: {route(busiest)}, {utilisation[busiest]:.0%}."
    held = budget.occupancy(path for tunnels in solution.allocation.values() for path in tunnels)
    if held and solution.settings and (limit := solution.settings.rule_limit):
        fullest = max(sorted(held), key=held.__getitem__)
        text += f" Fullest switch: {fullest}, {held[fullest]} of {limit} tunnels."
    return text


def _protection(price: ffc.Price) -> str:
    idle = price.idle_capacity_mbps / (price.total_capacity_mbps or 1)
    forgone = price.forgone_mbps / (price.unprotected_mbps or 1)
    return (
        f"Protection from {price.failures} link failure{'s' * (price.failures != 1)} keeps "
        f"{mbps(price.idle_capacity_mbps)} Mbit/s of link capacity idle ({idle:.1%}), and forgoes "
        f"{mbps(price.forgone_mbps)} of the {mbps(price.unprotected_mbps)} Mbit/s that the same "
        f"tunnels could carry ({forgone:.1%})."
    )
