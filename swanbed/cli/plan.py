"""`swanbed plan`: the steps of the update between two allocations."""

import json
from dataclasses import asdict
from pathlib import Path

from rich.table import Column, Table

from controller.planning.exact_stages import LimitedUpdate
from controller.te.model import Settings, step_limit
from controller.te.rule_limit.after_failure import name_pairs
from controller.te.serial import Solution, flows_to_json, solution_from_json
from controller.te.staging.exact import ExactUpdate
from controller.te.staging.overload import Overload
from experiments.output import print_json, stdout, warn
from experiments.planning import planned
from swanbed.cli.solve import mbps, rate_column, route
from topos.errors import InputError


def plan(
    before: Path,
    after: Path,
    scratch: float | None,
    max_steps: int | None,
    as_json: bool,
    rule_limit: int | None = None,
    rule_scratch: float | None = None,
) -> None:
    """Print the steps of a congestion-free update between two outputs of `solve --json`.

    `scratch`, `rule_limit` and `rule_scratch` come from the files where they are None.
    """
    old, new = _read(before), _read(after)
    given = {"scratch": scratch, "rule_limit": rule_limit, "rule_scratch": rule_scratch}
    result, limited, settings = planned([(str(before), old), (str(after), new)], given, max_steps)
    _warn(result, limited, max_steps or step_limit(settings.scratch))
    overload = Overload.of(new.topology, result.steps)
    if as_json:
        demands = {**old.demands, **new.demands}
        print_json(
            {
                "scratch": settings.scratch,
                "rule_limit": settings.rule_limit,
                "steps": [{"flows": flows_to_json(step, demands)} for step in result.steps],
                "lowered": [
                    {**flow.to_json(), "rate_mbps": rate} for flow, rate in result.lowered.items()
                ],
                "overload": overload._asdict(),
                **(_stages_to_json(limited) if limited else {}),
            }
        )
    else:
        _show(result, settings, overload)
        if limited:
            _show_stages(limited, settings)


def _warn(result: ExactUpdate, limited: LimitedUpdate | None, most_steps: int) -> None:
    if limited and limited.missing:
        pairs = name_pairs((path[0], path[-1]) for path in limited.missing)
        warn(
            f"the switches are too full to add the new tunnels for {pairs} before removing the "
            "old; the plan ends on what is installed. Try a higher --rule-limit"
        )
    if result.lowered:
        within = _count(most_steps, "step")
        why = (
            f"the stages under the rule limit, of at most {within} each, cannot carry these rates"
            if limited and (limited.stages[1:] or limited.missing)
            else f"no congestion-free plan exists within {within} at these rates"
        )
        warn(f"{why}; lowered {_count(len(result.lowered), 'flow')} for the length of the update")
    if not result.least_overload:
        warn("the solver gave up on the least overload; the plan is still safe and shortest")


def _stages_to_json(limited: LimitedUpdate) -> dict[str, object]:
    return {
        "cleared": limited.cleared,
        "stages": [asdict(stage) for stage in limited.stages],
        "missing": limited.missing,
    }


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


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _show(result: ExactUpdate, settings: Settings, overload: Overload) -> None:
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
        if overload.resting_mbps:
            stdout().print(
                f"Between steps, links rest {mbps(overload.resting_mbps)} Mbit/s over capacity "
                "in all. Only background traffic is lost to that."
            )
        elif last > 1:
            stdout().print("Between steps, every link is within its capacity.")
    else:
        stdout().print("No traffic changes its tunnel.")
    for flow, rate in result.lowered.items():
        stdout().print(f"Lowered during the update: {flow}, to {mbps(rate)} Mbit/s.")


def _show_stages(limited: LimitedUpdate, settings: Settings) -> None:
    names = [Column(header, overflow="fold") for header in ("add", "steps", "remove")]
    table = Table("stage", *names, box=None)
    if limited.cleared:
        table.add_row("first", "", "", "\n".join(map(route, limited.cleared)))
    done = 0
    for number, stage in enumerate(limited.stages, 1):
        steps = ", ".join(str(done + step + 1) for step in range(stage.steps))
        added, removed = ("\n".join(map(route, paths)) for paths in (stage.added, stage.removed))
        table.add_row(str(number), added, steps, removed)
        done += stage.steps
    if table.rows:
        stdout().print("", table, "")
    stdout().print(
        f"{_count(len(limited.stages), 'stage')}; no switch holds more than "
        f"{_count(settings.rule_limit or 0, 'tunnel')} at any point."
    )
