"""The update between two allocations that a user gives, as files or from Python."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.planning.exact_stages import LimitedUpdate, installed_tunnels, plan_within_limit
from controller.te.model import Settings
from controller.te.rule_limit.budget import occupancy
from controller.te.serial import Solution, settings_of
from controller.te.staging.exact import ExactUpdate, plan_update
from topos.errors import InputError
from topos.model import Topology

Ends = Sequence[tuple[str, Solution]]
"""The old and the new allocation, each with its name for messages."""


class Plan(NamedTuple):
    """The update, its stages if there is a rule limit, and the settings that it keeps to."""

    update: ExactUpdate
    limited: LimitedUpdate | None
    settings: Settings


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
        return Plan(plan_update(*between), None, settings)
    _check_rule_limit(ends, settings.rule_limit)
    limited = plan_within_limit(*between)
    return Plan(limited.update, limited, settings)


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
