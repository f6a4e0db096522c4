"""A planned update in the terminal, as tables or JSON."""

from dataclasses import asdict

from controller.planning.exact_stages import LimitedUpdate
from controller.te.model import Settings
from controller.te.serial import Solution, flows_to_json
from controller.te.staging.exact import ExactUpdate
from controller.te.staging.overload import Overload
from experiments.output import print_json, stdout, table
from experiments.planning import Plan
from swanbed.display.allocation import mbps, route
from topos.text import counted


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
    rows, moving = [], set()
    for flow, tunnels in result.steps[0].items():
        for path in tunnels:
            cells = [mbps(step[flow][path]) for step in result.steps]
            if len(set(cells)) > 1:
                rows.append(["" if flow in moving else str(flow), route(path), *cells])
                moving.add(flow)
    if moving:
        stdout().print(table("", ("flow", "tunnel"), headers, rows, no_wrap=True), "")
        stdout().print(
            f"{counted(len(moving), 'flow')} to move in {counted(last, 'step')}; rates in Mbit/s. "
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
    rows = [("first", "", "", "\n".join(map(route, limited.cleared)))] if limited.cleared else []
    done = 0
    for number, stage in enumerate(limited.stages, 1):
        steps = ", ".join(str(done + step + 1) for step in range(stage.steps))
        added, removed = ("\n".join(map(route, paths)) for paths in (stage.added, stage.removed))
        rows.append((str(number), added, steps, removed))
        done += stage.steps
    if rows:
        stdout().print("", table("", ("stage", "add", "steps", "remove"), (), rows), "")
    stdout().print(
        f"{counted(len(limited.stages), 'stage')}; no switch holds more than "
        f"{counted(settings.rule_limit or 0, 'tunnel')} at any point."
    )
