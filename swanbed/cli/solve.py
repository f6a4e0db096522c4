"""`swanbed solve`: one allocation."""

import heapq
import json
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import chain

from rich.progress import Progress
from rich.table import Column, Table

from controller.te import schemes
from controller.te.allocators import ffc
from controller.te.feasibility import exceeds, link_loads
from controller.te.model import Problem, Settings, rates
from controller.te.rule_limit import budget
from controller.te.rule_limit.after_failure import no_path_warning
from controller.te.serial import Solution, flows_to_json, settings_of, solution_to_json
from controller.te.solver import lp
from controller.te.tunnel_table import listed, without_path
from controller.te.watch import Listener, watched
from experiments.garbage import collecting_seldom
from experiments.output import print_json, say, stderr, stdout, warn
from swanbed.cli import advice
from topos.errors import InputError
from topos.load import load_both
from topos.model import Flow, Pair, Path
from topos.options import DEFAULTS, ReadOptions

MOST_LISTED, LARGEST = 1000, 20
"""Of more flows than the first, only the second number are listed."""

LIMIT_S_A_FLOW = 0.5e-3
QUIET_S = 2.0


def solve(
    net: str,
    demands: str,
    options: Mapping[str, object],
    as_json: bool,
    net_options: ReadOptions = DEFAULTS,
    demand_options: ReadOptions = DEFAULTS,
    matrix: int = 0,
    time_limit_s: float | None = None,
) -> None:
    """Allocate the file `demands` on the network `net` and print it. `options` are Settings."""
    # This refuses an unknown scheme before any file is read.
    settings = schemes.in_effect(settings_from(options))
    if time_limit_s is not None and not time_limit_s > 0:
        raise InputError("--time-limit must be more than 0")
    with collecting_seldom():
        topology, wanted = load_both(net, demands, (net_options, demand_options), matrix)
        if not wanted:
            warn(f"matrix {matrix} of {demands} is empty")
        _solve(Problem(topology, wanted, {}, settings), as_json, time_limit_s)


def _solve(problem: Problem, as_json: bool, time_limit_s: float | None) -> None:
    topology, wanted, settings = problem.topology, problem.demands, problem.settings
    if note := advice.fairness_note(problem, advice.as_options):
        say(note)
    with _progress() as listener, watched(time_limit_s or _usual_limit_s(problem), listener):
        tunnels = schemes.tunnel_table(topology, (flow.pair for flow in wanted), settings)
        if cut_off := without_path(tunnels):
            warn(no_path_warning(cut_off))
        large = len(wanted) > MOST_LISTED and settings.rule_limit is None
        problem = replace(problem, tunnels=tunnels, sparse=large and settings.scheme == "swan")
        started = time.perf_counter()
        allocation = schemes.solve(problem)
        seconds, price = time.perf_counter() - started, None
        if settings.scheme == "ffc":
            price = ffc.price(problem, allocation, schemes.solve(ffc.without_protection(problem)))

    solution, loads = (
        Solution(topology, wanted, allocation, settings),
        link_loads(topology, allocation),
    )
    if as_json:
        _print_json(problem, solution, seconds, {"ffc": asdict(price)} if price else {})
    else:
        stdout().print(_table(solution))
        stdout().print(_summary(solution, loads, seconds))
        if price:
            stdout().print(_protection(price))
    if warning := advice.tunnels_warning(problem, allocation, advice.as_options, loads):
        warn(warning)


def _usual_limit_s(problem: Problem) -> float:
    limit_s = max(lp.TIME_LIMIT_S, LIMIT_S_A_FLOW * len(problem.demands))
    selecting = problem.settings.selection == "program"
    return limit_s + (problem.settings.selection_timeout_s if selecting else 0)


@contextmanager
def _progress() -> Iterator[Listener]:
    """Show a bar on a terminal, and elsewhere a line now and then. Quick work shows neither."""
    bar = Progress(console=stderr(), transient=True, redirect_stdout=False)
    task, due = bar.add_task("", total=1), time.monotonic() + QUIET_S

    def show(work: str, done: float) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        if stderr().is_terminal:
            bar.update(task, description=work, completed=done)
            bar.start()
        else:
            say(f"{work}: {done:.0%}")
            due = time.monotonic() + 2 * QUIET_S

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


def _print_json(
    problem: Problem, solution: Solution, seconds: float, more: Mapping[str, object]
) -> None:
    """A large allocation is printed as it is encoded, with a line for each flow."""
    if len(solution.allocation) <= MOST_LISTED:
        print_json({**solution_to_json(solution, seconds), **more})
        return
    head = {**solution_to_json(replace(solution, allocation={}), seconds), **more}
    del head["flows"]
    encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode
    before = encode(head).removesuffix("}") + ', "flows": [\n'
    pairs = (flow.pair for flow in solution.allocation)
    left_out = listed(problem.tunnels, pairs, sys.maxsize if problem.sparse else 0)
    for (flow, tunnels), idle in zip(solution.allocation.items(), left_out, strict=True):
        whole = {flow: dict.fromkeys(idle, 0.0) | tunnels}
        print(before, encode(*flows_to_json(whole, solution.demands)), sep="", end="")
        before = ",\n"
    print("\n]}")


def settings_from(options: Mapping[str, object]) -> Settings:
    """Return the solver's settings with these fields set. A bad value raises InputError."""
    return settings_of(Settings, options)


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
    shown: Iterable[Flow] = solution.allocation
    if len(solution.allocation) > MOST_LISTED:
        totals = rates(solution.allocation)
        shown = heapq.nlargest(LARGEST, totals, key=totals.__getitem__)
    for flow in shown:
        tunnels = solution.allocation[flow]
        lead = [str(flow), mbps(solution.demands[flow]), mbps(sum(tunnels.values()))]
        used = [(route(path), mbps(rate)) for path, rate in tunnels.items() if rate > 0]
        for cells in used or [("" if tunnels else "no path", "")]:
            table.add_row(*lead, *cells)
            lead = [""] * len(lead)
    return table


def _summary(solution: Solution, loads: Mapping[Pair, float], seconds: float) -> str:
    totals, demands = rates(solution.allocation), solution.demands
    total, demanded = sum(totals.values()), sum(demands.values())
    text = f"\nAllocated {mbps(total)} of {mbps(demanded)} Mbit/s in {seconds:.3f} s."
    if len(totals) > MOST_LISTED:
        met = sum(not exceeds(demands[flow], rate) for flow, rate in totals.items())
        starved = sum(rate == 0 < demands[flow] for flow, rate in totals.items())
        text = (
            f"\nThese are the largest {LARGEST} of {len(totals):,} flows, and --json prints all. "
            f"{met:,} get their whole demand, and {starved:,} get nothing.{text}"
        )
    links = solution.topology.link
    utilisation = {pair: load / links[pair].capacity_mbps for pair, load in loads.items() if load}
    if utilisation:
        busiest = max(utilisation, key=utilisation.__getitem__)
        text += f" Busiest link: {route(busiest)}, {utilisation[busiest]:.0%}."
    limit = solution.settings.rule_limit if solution.settings else None
    if limit and (held := budget.occupancy(chain.from_iterable(solution.allocation.values()))):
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
