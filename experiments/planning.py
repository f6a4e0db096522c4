"""One allocation, and the update between two, for the commands and for Python alike."""

import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from controller.planning.exact_stages import LimitedUpdate, installed_tunnels, plan_within_limit
from controller.te import schemes
from controller.te.allocators import ffc
from controller.te.model import Allocation, Problem, Settings, step_limit
from controller.te.rule_limit.after_failure import name_pairs, no_path_warning
from controller.te.rule_limit.budget import occupancy
from controller.te.serial import Solution, settings_of
from controller.te.solver import lp
from controller.te.staging.exact import ExactUpdate, plan_update
from controller.te.tunnel_table import without_path
from controller.te.watch import Listener, watched
from topos.errors import InputError
from topos.model import Topology
from topos.text import InputWarning, counted

Ends = Sequence[tuple[str, Solution]]
"""The old and the new allocation, each with its name for messages."""


class Answer(NamedTuple):
    """A problem with its tunnels, its allocation, and how long the scheme took."""

    problem: Problem
    allocation: Allocation
    seconds: float
    price: ffc.Price | None


class Plan(NamedTuple):
    """The update, its stages if there is a rule limit, and the settings that it keeps to."""

    update: ExactUpdate
    limited: LimitedUpdate | None
    settings: Settings


def solved(
    problem: Problem,
    time_limit_s: float | None,
    listener: Listener = lambda work, done: None,
    with_price: bool = False,
) -> Answer:
    """Find the problem's tunnels and allocate, within a time limit that by default suits its size.

    `with_price` also finds what the protection of the scheme `ffc` costs.
    """
    if time_limit_s is not None and not time_limit_s > 0:
        raise InputError("the time limit must be more than 0")
    problem = replace(problem, topology=schemes.as_routed(problem.topology, problem.settings))
    with watched(time_limit_s or _usual_limit_s(problem), listener):
        pairs = (flow.pair for flow in problem.demands)
        tunnels = schemes.tunnel_table(problem.topology, pairs, problem.settings)
        if cut_off := without_path(tunnels):
            warnings.warn(no_path_warning(cut_off), InputWarning, stacklevel=3)
        problem = replace(problem, tunnels=tunnels)
        started = time.perf_counter()
        allocation = schemes.solve(problem)
        seconds, price = time.perf_counter() - started, None
        if with_price:
            price = ffc.price(problem, allocation, schemes.solve(ffc.without_protection(problem)))
    return Answer(problem, allocation, seconds, price)


def _usual_limit_s(problem: Problem) -> float:
    limit_s = lp.usual_limit_s(len(problem.demands))
    selecting = problem.settings.selection == "program"
    return limit_s + (problem.settings.selection_timeout_s if selecting else 0)


def planned(ends: Ends, given: Mapping[str, object], max_steps: int | None) -> Plan:
    """Check the ends and plan. A setting that is None in `given` comes from the ends."""
    (before, old), (after, new) = ends
    if max_steps is not None and max_steps < 1:
        raise InputError("--max-steps must be 1 or more")
    if difference := _difference(old.topology, new.topology):
        raise InputError(
            f"{before} and {after} are for different networks: {difference}. "
            "Solve both on the same network"
        )
    settings = _settings(old, new, {k: value for k, value in given.items() if value is not None})
    between = new.topology, old.allocation, new.allocation, settings, max_steps
    if settings.rule_limit is None:
        update, limited = plan_update(*between), None
    else:
        _check_rule_limit(ends, settings.rule_limit)
        limited = plan_within_limit(*between)
        update = limited.update
    for shortcoming in _shortcomings(update, limited, max_steps or step_limit(settings.scratch)):
        warnings.warn(shortcoming, InputWarning, stacklevel=3)
    return Plan(update, limited, settings)


def _shortcomings(update: ExactUpdate, limited: LimitedUpdate | None, steps: int) -> Iterator[str]:
    if limited and limited.missing:
        pairs = name_pairs((path[0], path[-1]) for path in limited.missing)
        yield (
            f"the switches are too full to add the new tunnels for {pairs} before removing the "
            "old; the plan ends on what is installed. Try a higher --rule-limit"
        )
    if update.lowered:
        within, flows = counted(steps, "step"), counted(len(update.lowered), "flow")
        why = (
            f"the stages under the rule limit, of at most {within} each, cannot carry these rates"
            if limited and (limited.stages[1:] or limited.missing)
            else f"no congestion-free plan exists within {within} at these rates"
        )
        yield f"{why}; lowered {flows} for the length of the update"
    if not update.least_overload:
        yield "the solver gave up on the least overload; the plan is still safe and shortest"


def _settings(old: Solution, new: Solution, given: Mapping[str, object]) -> Settings:
    """What is `given`, and otherwise what holds for both ends."""
    known = [end.settings for end in (old, new) if end.settings]
    if not known:
        return settings_of(Settings, given)
    # The bounds on steps and stages hold for the scratch that both ends leave.
    limits = [end.settings.rule_limit if end.settings else None for end in (old, new)]
    shared = {
        "scratch": min(end.scratch for end in known),
        "rule_scratch": min(end.rule_scratch for end in known),
        "rule_limit": max(filter(None, limits)) if all(limits) else None,
    }
    return settings_of(Settings, {**known[-1].model_dump(), **shared, **given})


def _check_rule_limit(ends: Ends, limit: int) -> None:
    count, site, file = max(
        (
            (count, site, file)
            for file, end in ends
            for site, count in occupancy(installed_tunnels(end.allocation)).items()
        ),
        default=(0, "", ""),
    )
    if count > limit:
        raise InputError(
            f"{file} does not fit a rule limit of {limit}: {site} holds {count} tunnels. "
            f"Solve it with --rule-limit {limit}, or plan with a limit of {count} or more"
        )


def _difference(old: Topology, new: Topology) -> str | None:
    """Why `new` is not `old` with links that have failed or come back, if it is not."""
    if odd := set(old.sites) ^ set(new.sites):
        return f"only one has the site {min(odd)!r}"
    for pair in sorted(old.link.keys() & new.link.keys()):
        was, now = old.link[pair].capacity_mbps, new.link[pair].capacity_mbps
        if was != now:
            return f"the link {' → '.join(pair)} has {was:g} Mbit/s in one and {now:g} in the other"
    if old.link.keys() - new.link.keys() and (added := new.link.keys() - old.link.keys()):
        return f"each has links that the other lacks, such as {' → '.join(min(added))}"
    return None
