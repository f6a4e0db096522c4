"""From a scenario file to a resolved Scenario. Bad input is refused here, with file and line."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pydantic import BaseModel

from controller.settings import Control
from controller.te.plugins import anchored
from controller.te.schemes import scheme_of
from controller.te.tunnels.find import PATHS
from experiments.loader.acts import read_acts
from experiments.loader.consent import in_words, refusal
from experiments.loader.demand import check_changes, sample_interval_s
from experiments.loader.events import World, read_events
from experiments.loader.expect import read_expectations
from experiments.loader.overrides import Assignment, overridden
from experiments.loader.programs import read_apps, read_commands
from experiments.loader.reading import read_topology
from experiments.loader.settings import Checks, read_settings
from experiments.loader.traffic import count_modelled, has_cycles, read_traffic
from experiments.loader.tree import Elsewhere, FromUser, Value, parse_yaml
from experiments.programs import Command
from experiments.scenario import DemandEvent, Scenario, Simulation
from testbed.settings import Emulation
from topos import names, units
from topos.capacities import UNIT_MBPS, with_capacities
from topos.errors import InputError
from topos.load import MININET, find_file
from topos.model import Topology
from topos.text import read_text

BUILTIN_FOLDER = Path(__file__).parents[1] / "scenarios"
REQUIRED = ("topology", "duration", "traffic")
SETTINGS: dict[str, type[BaseModel]] = {
    "control": Control,
    "emulation": Emulation,
    "simulation": Simulation,
}
"""The sections whose keys are the fields of a model."""
SizeCheck = Callable[[Topology, int, float], None]
"""Refuses a network with at least so many traffic entries and samples, before they are made."""


def builtin_scenarios() -> list[str]:
    """Return the names of the scenarios that come with swanbed, sorted."""
    return sorted(file.stem for file in BUILTIN_FOLDER.glob("*.yaml"))


def load_scenario(
    name_or_path: str,
    assignments: Sequence[str | Assignment] = (),
    allow_code: bool = False,
    check_size: SizeCheck = lambda *_: None,
) -> Scenario:
    """Load a built-in name, a file or a run's folder, in that order, with `--set` changes.

    Without `allow_code`, no code that only a file names is run. Such a network is refused, and
    the rest is left in the scenario's `foreign_code`, for `check_code`.
    """
    builtin = builtin_scenarios()
    if name_or_path in builtin:
        file = BUILTIN_FOLDER / f"{name_or_path}.yaml"
    else:
        file = find_file("scenario", name_or_path, None, builtin)
    if file.is_dir():
        if assignments:
            raise InputError("--set changes a scenario's file, and a run's folder has none")
        from experiments.results import Results  # slow to import

        stored = Results(file).scenario
        return stored.with_foreign(()) if allow_code else stored

    def trusted(value: Value) -> bool:
        if isinstance(mark := value.node.start_mark, Elsewhere):
            return allow_code or isinstance(mark, FromUser)
        return allow_code or file.parent == BUILTIN_FOLDER

    tree = overridden(parse_yaml(read_text(file), str(file), "a scenario"), assignments)
    return _resolve(tree, file.stem, file.parent, trusted, check_size)


def parse_scenario(text: str, name: str, base: Path | None = None) -> Scenario:
    """Read the caller's own YAML `text`, whose code is trusted.

    Errors cite `name`, and paths are relative to `base`.
    """
    return _resolve(
        parse_yaml(text, name, "a scenario"), name, base, lambda _: True, lambda *_: None
    )


def _resolve(
    tree: Value,
    name: str,
    base: Path | None,
    trusted: Callable[[Value], bool],
    check_size: SizeCheck,
) -> Scenario:
    fields = tree.fields(
        REQUIRED,
        ("description", *SETTINGS, "events", "capacities", "expect", "commands", "apps", "acts"),
    )
    network = fields["topology"].at("file")
    if not trusted(network) and str(network.node.value).startswith(MININET):
        network.fail(str(refusal([f"runs the network {network.text()}"])))
    topology = read_topology(fields["topology"], base)
    duration_s = fields["duration"].read(units.time_s)
    if duration_s == 0:
        fields["duration"].fail("duration must be more than 0")

    scheme = tree.at("control").at("scheme")
    checks = _name_checks(topology, base, trusted(scheme))
    control, emulation, description = Control(), Emulation(), ""
    if "control" in fields:
        control = read_settings(fields["control"], Control, checks)
        control = control.model_copy(update={"scheme": anchored(control.scheme, base)})
    if "emulation" in fields:
        emulation = read_settings(fields["emulation"], Emulation, checks)
        if "queue_packets" in emulation.model_fields_set:
            emulation = emulation.with_chosen_queues()
    simulation = Simulation()
    if "simulation" in fields:
        simulation = read_settings(fields["simulation"], Simulation, checks)
    if "description" in fields and fields["description"].node.value != "":
        description = fields["description"].text().strip()

    entries = count_modelled(fields["traffic"], topology)
    lengthened = has_cycles(fields["traffic"]) and "interval_s" not in simulation.model_fields_set
    check_size(
        topology, entries, entries * (1 if lengthened else duration_s / simulation.interval_s)
    )
    if "capacities" in fields:
        topology = _with_capacities(fields["capacities"], topology)

    starts: list[DemandEvent] = []
    traffic = read_traffic(fields["traffic"], topology, base, duration_s, control.slots, starts)
    world = World(topology, control, traffic)
    check_changes(fields["traffic"], world.traffic, duration_s)
    if "interval_s" not in simulation.model_fields_set:
        interval_s = sample_interval_s(world.traffic, duration_s, simulation.interval_s)
        if interval_s != simulation.interval_s:
            simulation = simulation.model_copy(update={"interval_s": interval_s})
    events = read_events(fields["events"], world, duration_s) if "events" in fields else []
    commands: tuple[Command, ...] = ()
    if "commands" in fields:  # last, so that the other entries have the same positions without them
        commands, more = read_commands(fields["commands"], world, base, duration_s)
        starts += more
    events = sorted([*events, *starts], key=lambda event: event.at_s)
    demands = [entry.demand_mbps for entry in world.traffic]
    demands += [event.demand_mbps for event in events if isinstance(event, DemandEvent)]
    demands += [max(entry.cycle.levels_mbps) for entry in world.traffic if entry.cycle]
    if not any(demands):
        fields["traffic"].fail("there is no traffic; give at least one demand above 0")

    scenario = Scenario(
        name=name,
        description=description,
        topology=topology,
        duration_s=duration_s,
        control=control,
        emulation=emulation,
        simulation=simulation,
        traffic=tuple(world.traffic),
        events=tuple(events),
        commands=commands,
        apps=read_apps(fields["apps"], base) if "apps" in fields else (),
    )
    commands_given, apps_given = (
        fields[key].items() if key in fields else [] for key in ("commands", "apps")
    )
    named = zip(
        scenario.code, (scheme, *(c.at("run") for c in commands_given), *apps_given), strict=True
    )
    scenario = scenario.with_foreign(code for code, value in named if not trusted(value))
    expect = read_expectations(fields["expect"], scenario) if "expect" in fields else ()
    acts = read_acts(fields["acts"], scenario) if "acts" in fields else ()
    return scenario.model_copy(update={"expect": expect, "acts": acts})


def _with_capacities(value: Value, topology: Topology) -> Topology:
    fields = value.fields(("method",), ("seed", "unit"))
    seed = fields["seed"].integer() if "seed" in fields else 0
    unit_mbps = fields["unit"].read(units.rate_mbps) if "unit" in fields else UNIT_MBPS
    return fields["method"].read(lambda how: with_capacities(topology, how, seed, None, unit_mbps))


def _name_checks(topology: Topology, base: Path | None, load_scheme: bool) -> Checks:
    """Return checks for the settings whose valid names are not listed by their type."""

    def check_scheme(name: str) -> None:
        name = anchored(name, base)
        if load_scheme or not in_words([name]):
            scheme_of(Control(scheme=name))

    return {
        "scheme": check_scheme,
        "paths": lambda name: names.choice("path algorithm", name, PATHS),
        "site": lambda name: names.site(name, topology),
        "slow_switches_s": lambda name: names.site(name, topology),
    }
