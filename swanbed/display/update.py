"""A planned update in the terminal, as tables or JSON."""

from dataclasses import asdict

from rich.table import Column, Table

from controller.planning.exact_stages import LimitedUpdate
from controller.te.model import Settings
from controller.te.serial import Solution, flows_to_json
from controller.te.staging.exact import ExactUpdate
from controller.te.staging.overload import Overload
from experiments.output import print_json, stdout
from experiments.planning import Plan, counted
from swanbed.display.allocation import mbps, rate_column, route


def show(plan: Plan, old: Solution, new: Solution, as_json: bool) -> None:
    """Print the steps from `old` to `new`, and under a rule limit the stages."""
    result, limited, settings = plan
    overload = Overload.of(new.topology, result.steps)
    if not as_json:
        _show_steps(result, settings, overload)
        if limited:
            _show_stages(limited, settings)
        return
    demands = {**old.demands, **new.demands}
    data: dict[str, object] = {
        "scratch": settings.scratch,
        "rule_limit": settings.rule_limit,
        "steps": [{"flows": flows_to_json(step, demands)} for step in result.steps],
        "lowered": [{**flow.to_json(), "rate_mbps": rate} for flow, rate in result.lowered.items()],
        "overload": overload._asdict(),
    }
    if limited:
        stages = [asdict(stage) for stage in limited.stages]
        data |= {"cleared": limited.cleared, "stages": stages, "missing": limited.missing}
    print_json(data)


def _show_steps(result: ExactUpdate, settings: Settings, overload: Overload) -> None:
    last = len(result.steps) - 1
    headers = ["before", *(f"step {step}" for step in range(1, last)), "after"]
    names = [Column(header, overflow="fold") for header in ("flow", "tunnel")]
    table = Table(*names, *map(rate_column, headers), box=None)
    moving = 0
    for flow, tunnels in result.steps[0].items():
        rows = {path: [mbps(step[flow][path]) for step in result.steps] for path in tunnels}
        changed = [(path, cells) for path, cells in rows.items() if len(set(cells)) > 1]
        if changed:
            moving += 1
        for index, (path, cells) in enumerate(changed):
            table.add_row("" if index else str(flow), route(path), *cells)
    if moving:
        stdout().print(table, "")
        stdout().print(
            f"{counted(moving, 'flow')} to move in {counted(last, 'step')}; rates in Mbit/s. "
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
        f"{counted(len(limited.stages), 'stage')}; no switch holds more than "
        f"{counted(settings.rule_limit or 0, 'tunnel')} at any point."
    )
