"""`swanbed plan`: the steps of the update between two allocations."""

import json
from pathlib import Path

from rich.table import Column, Table

from controller.te.model import Settings
from controller.te.serial import Solution, flows_to_json, solution_from_json
from controller.te.staging.exact import ExactUpdate, plan_update
from controller.te.staging.transition import step_limit
from experiments.output import print_json, stdout, warn
from swanbed.cli.solve import mbps, rate_column, route, settings_from
from topos.errors import InputError
from topos.model import Topology


def plan(
    before: Path, after: Path, scratch: float | None, max_steps: int | None, as_json: bool
) -> None:
    """Print the steps of a congestion-free update between two outputs of `solve --json`."""
    if max_steps is not None and max_steps < 1:
        raise InputError("--max-steps must be 1 or more")
    old, new = _read(before), _read(after)
    if difference := _difference(old.topology, new.topology):
        raise InputError(
            f"{before} and {after} are for different networks: {difference}. "
            "Solve both on the same network"
        )
    if scratch is None:
        # The step bound holds for the scratch that both ends leave.
        scratch = min((end.settings.scratch for end in (old, new) if end.settings), default=None)
    settings = settings_from({} if scratch is None else {"scratch": scratch})

    result = plan_update(new.topology, old.allocation, new.allocation, settings, max_steps)
    if result.lowered:
        limit = _count(max_steps or step_limit(settings), "step")
        warn(
            f"no congestion-free plan exists within {limit} at these rates; "
            f"lowered {_count(len(result.lowered), 'flow')} for the length of the update"
        )
    if as_json:
        demands = {**old.demands, **new.demands}
        print_json(
            {
                "scratch": settings.scratch,
                "steps": [{"flows": flows_to_json(step, demands)} for step in result.steps],
                "lowered": [
                    {**flow.to_json(), "rate_mbps": rate} for flow, rate in result.lowered.items()
                ],
            }
        )
    else:
        _show(result, settings)


def _read(file: Path) -> Solution:
    try:
        return solution_from_json(json.loads(file.read_bytes()))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file}:{error.lineno}: not JSON ({error.msg}); write it with `solve --json`"
        ) from None
    except (ValueError, RecursionError):
        raise InputError(f"{file}: not JSON; write it with `solve --json`") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _difference(old: Topology, new: Topology) -> str | None:
    """Why `new` is not `old` with links that have failed or come back, if it is not."""
    if odd := set(old.sites) ^ set(new.sites):
        return f"only one has the site {min(odd)!r}"
    for pair in sorted(old.link.keys() & new.link.keys()):
        was, now = old.link[pair].capacity_mbps, new.link[pair].capacity_mbps
        if was != now:
            return f"the link {route(pair)} has {was:g} Mbit/s in one and {now:g} in the other"
    if old.link.keys() - new.link.keys() and (added := new.link.keys() - old.link.keys()):
        return f"each has links that the other lacks, such as {route(min(added))}"
    return None


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _show(result: ExactUpdate, settings: Settings) -> None:
    last = len(result.steps) - 1
    headers = ["before", *(f"step {step}" for step in range(1, last)), "after"]
    names = [Column(header, overflow="fold") for header in ("flow", "tunnel")]
    table = Table(*names, *map(rate_column, headers), box=None)
    moving = 0
    for flow, tunnels in result.steps[0].items():
        rows = {path: [mbps(step[flow][path]) for step in result.steps] for path in tunnels}
        changed = [(path, cells) for path, cells in rows.items() if len(set(cells)) > 1]
        moving += bool(changed)
        for index, (path, cells) in enumerate(changed):
            table.add_row("" if index else str(flow), route(path), *cells)
    if moving:
        stdout().print(table, "")
        stdout().print(
            f"{_count(moving, 'flow')} to move in {_count(last, 'step')}; rates in Mbit/s. "
            "In any order of switches, non-background traffic fits every link "
            f"and all traffic stays within {1 + settings.eta:.0%} of it."
        )
    else:
        stdout().print("No traffic changes its tunnel.")
    for flow, rate in result.lowered.items():
        stdout().print(f"Lowered during the update: {flow}, to {mbps(rate)} Mbit/s.")
