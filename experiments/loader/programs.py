"""A scenario's `commands` and `apps`. Reading them runs nothing."""

import ast
import math
from pathlib import Path

from experiments.loader.demand import read_demand
from experiments.loader.events import World
from experiments.loader.traffic import Fields, new_entry, read_flow, read_site
from experiments.loader.tree import Value
from experiments.programs import ADDRESS_MARK, App, Command
from experiments.scenario import DemandEvent
from topos import units
from topos.load import find_file
from topos.model import Flow, TrafficClass
from topos.text import located, read_text

TRAFFIC_KEYS = ("class", "demand", "demand_back", "service")
COMMAND_KEYS = ("at", "timeout", "folder", "to", *TRAFFIC_KEYS)


def read_commands(
    section: Value, world: World, base: Path | None, duration_s: float
) -> tuple[tuple[Command, ...], list[DemandEvent]]:
    """Return the commands, and the events that start their demands. Adds to `world.traffic`."""
    commands, starts = [], []
    for item in section.items():
        fields = item.fields(("site", "run"), COMMAND_KEYS)
        times = {f"{k}_s": fields[k].read(units.time_s) for k in ("at", "timeout") if k in fields}
        if (at_s := times.get("at_s", 0)) >= duration_s:
            fields["at"].fail(f"{at_s:g} s is not before the end, at {duration_s:g} s")
        if times.get("timeout_s") == 0:
            fields["timeout"].fail("timeout must be more than 0")
        folder = Path(base or "", fields["folder"].text() if "folder" in fields else "").resolve()
        if "folder" in fields and not folder.is_dir():
            fields["folder"].fail(f"there is no folder {folder}")
        demands = _add_entries(item, fields, world, at_s)
        starts += [
            DemandEvent(at_s=at_s, entry=n, demand_mbps=x) for n, x in demands.items() if at_s
        ]
        commands.append(
            Command(
                site=read_site(fields["site"], world.topology),
                run=_arguments(fields["run"], "to" in fields),
                folder=str(folder),
                entries=tuple(demands),
                **times,
            )
        )
    return tuple(commands), starts


def _arguments(value: Value, has_peer: bool) -> tuple[str, ...]:
    if not value.is_list or not value.items():
        value.fail("`run` is a list of a program and its arguments, as in [ping, -c, 3, '{to}']")
    for item in value.items():
        if item.is_mapping:
            item.fail(f"put quotes round an argument that has braces, as in '{ADDRESS_MARK}'")
    arguments = tuple("" if item.node.value == "" else item.text() for item in value.items())
    if any("\0" in argument for argument in arguments):
        value.fail("an argument cannot hold a NUL character")
    if not has_peer and any(ADDRESS_MARK in argument for argument in arguments):
        value.fail(f"{ADDRESS_MARK} is the address of the site in `to`, and this command has none")
    return arguments


def _add_entries(item: Value, fields: Fields, world: World, at_s: float) -> dict[int, float]:
    """Add an entry for each direction of a command's traffic, and return what each wants."""
    if "to" not in fields:
        for key in fields.keys() & set(TRAFFIC_KEYS):
            fields[key].fail(f"`{key}` goes with `to`, the site that the command talks to")
        return {}
    out = read_flow({**fields, "src": fields["site"], "dst": fields["to"]}, world.topology)
    if out.cls is TrafficClass.INTERACTIVE and "demand" not in fields:
        item.fail("interactive traffic is never limited by an allocation, so give a `demand`")
    there = read_demand(fields["demand"], out) if "demand" in fields else math.inf
    back = read_demand(fields["demand_back"], out) if "demand_back" in fields else there
    if not (there and back):
        item.fail(
            "a command's demand must be above 0 both ways, or not even an answer gets through"
        )
    first = len(world.traffic)
    for flow, mbps, partner in (
        (out, there, first + 1),
        (Flow(out.dst, out.src, out.cls), back, first),
    ):
        world.add(new_entry(flow, 0.0 if at_s else mbps, fields, partner=partner))
    return {first: there, first + 1: back}


def read_apps(section: Value, base: Path | None) -> tuple[App, ...]:
    """Read each file of the `apps` list, and check that it is Python."""
    apps: list[App] = []
    for item in section.items():
        with located(item.place):
            file = find_file("application", item.text(), base, ())
            source = read_text(file)
        if file.suffix != ".py" or "\\" in file.name or any(a.name == file.name for a in apps):
            item.fail("each application must be a file NAME.py, with a name of its own")
        try:
            ast.parse(source)
        except (SyntaxError, ValueError, RecursionError) as error:
            item.fail(f"{file} is not Python: {error}")
        apps.append(App(name=file.name, source=source))
    return tuple(apps)
