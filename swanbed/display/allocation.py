"""One allocation in the terminal: the solver's progress, and then a table or JSON."""

import heapq
import json
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import chain

from rich.progress import Progress
from rich.table import Table

from controller.te.allocators import ffc
from controller.te.feasibility import exceeds
from controller.te.model import Problem, rates
from controller.te.rule_limit import budget
from controller.te.serial import Solution, flows_to_json, solution_to_json
from controller.te.tunnel_table import listed
from controller.te.watch import Listener
from experiments.output import print_json, say, stderr, stdout
from experiments.planning import Answer
from topos.model import Flow, Pair, Path
from topos.text import counted

MOST_LISTED, LARGEST = 1000, 20
"""Of more flows than the first, only the second number are listed."""

QUIET_S = 2.0


def show(answer: Answer, loads: Mapping[Pair, float], as_json: bool) -> None:
    """Print the allocation, which puts these `loads` on the links."""
    problem, allocation, seconds, price = answer
    solution = Solution(problem.topology, problem.demands, allocation, problem.settings)
    if as_json:
        return _print_json(problem, solution, seconds, {"ffc": asdict(price)} if price else {})
    stdout().print(_table(solution))
    stdout().print(_summary(solution, loads, seconds))
    if price:
        stdout().print(_protection(price))


@contextmanager
def progress() -> Iterator[Listener]:
    """Show a bar on a terminal, and elsewhere a line now and then. Quick work shows neither."""
    bar = Progress(console=stderr(), transient=True, redirect_stdout=False)
    task, due = bar.add_task("", total=1), time.monotonic() + QUIET_S

    def tell(work: str, done: float) -> None:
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
        yield tell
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


def mbps(rate: float) -> str:
    """Format a rate in Mbit/s for a table, without the unit."""
    return f"{rate:,.0f}" if rate >= 1000 else f"{rate:.4g}"


def route(path: Path) -> str:
    """Format a path as its sites joined by arrows."""
    return " → ".join(path)


def _table(solution: Solution) -> Table:
    table = Table(box=None)
    for heading in ("flow", "demand", "rate", "tunnel", "carries"):
        if heading in ("flow", "tunnel"):
            table.add_column(heading, overflow="fold")
        else:
            table.add_column(heading, justify="right", no_wrap=True)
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
        f"Protection from {counted(price.failures, 'link failure')} keeps "
        f"{mbps(price.idle_capacity_mbps)} Mbit/s of link capacity idle ({idle:.1%}), and forgoes "
        f"{mbps(price.forgone_mbps)} of the {mbps(price.unprotected_mbps)} Mbit/s that the same "
        f"tunnels could carry ({forgone:.1%})."
    )
