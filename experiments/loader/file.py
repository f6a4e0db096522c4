"""From a scenario file to a resolved Scenario. Bad input is refused here, with file and line."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Union

from pydantic import BaseModel, ConfigDict, WithJsonSchema

from controller.settings import Control
from controller.te.plugins import anchored
from controller.te.schemes import SCHEMES, as_routed, scheme_of, with_own_paths
from controller.te.tunnels.find import PATHS
from experiments.loader import traffic
from experiments.loader.applications import (
    check_application,
    read_apps,
    under_application,
    with_helpers,
)
from experiments.loader.consent import in_words, refusal
from experiments.loader.network import Capacities, LinkSettings, Network
from experiments.loader.overrides import Assignment, overridden
from experiments.scenario import Scenario, Simulation
from experiments.scenario.acts import Act, read_acts
from experiments.scenario.events import DemandEvent, EventForm, read_events
from experiments.scenario.expectations import ExpectationForm, read_expectation
from experiments.scenario.form import NAME, Form, Schema, by_field, read, schema_of
from experiments.scenario.programs import CommandForm
from experiments.scenario.traffic import World
from experiments.scenario.tree import ABSENT, Elsewhere, FromUser, Value, parse_yaml
from testbed.settings import Emulation
from topos import names, units
from topos.errors import InputError
from topos.load import MININET, find_file
from topos.model import Topology
from topos.text import located, read_text

BUILTIN_FOLDER = Path(__file__).parents[1] / "scenarios"
USUAL_SAMPLES = 400_000
SETTINGS: dict[str, type[BaseModel]] = {
    "control": Control,
    "emulation": Emulation,
    "simulation": Simulation,
}
"""The sections whose keys are the fields of a model."""
SizeCheck = Callable[[Topology, int, float], None]
"""Refuses a network with at least so many traffic entries and samples, before they are made."""
_Traffic: Any = Union[traffic.Host, *traffic.KINDS.values()]


class _File(Form):
    """A network, its traffic, and what happens to them in one run."""

    model_config = ConfigDict(title="swanbed scenario")

    topology: Network
    duration_s: float
    traffic: tuple[_Traffic, ...] | _Traffic
    description: Annotated[str, WithJsonSchema({"anyOf": [NAME, {"type": "null"}]})] = ""
    control: Control | None = None
    emulation: Emulation | None = None
    simulation: Simulation | None = None
    events: tuple[EventForm, ...] = ()
    capacities: Capacities | None = None
    links: tuple[LinkSettings, ...] = ()
    expect: tuple[ExpectationForm, ...] = ()
    commands: tuple[CommandForm, ...] = ()
    apps: tuple[str, ...] = ()
    acts: tuple[Act, ...] = ()


def scenario_schema() -> Schema:
    """Return a file's JSON Schema, for editors. The loader checks more: sites, times and sums."""
    schema = schema_of(_File)
    control = schema["$defs"]["Control"]["properties"]
    control["scheme"]["examples"], control["paths"]["examples"] = [*SCHEMES], [*PATHS]
    schema["$defs"]["Retuning"]["properties"]["scheme"]["enum"] = [*SCHEMES, None]
    return schema


def builtin_scenarios() -> list[str]:
    """Return the names of the scenarios that come with swanbed, sorted."""
    return sorted(file.stem for file in BUILTIN_FOLDER.glob("*.yaml"))


def load_scenario(
    name_or_path: str,
    assignments: Sequence[str | Assignment] = (),
    allow_code: bool = False,
    check_size: SizeCheck = lambda *_: None,
    more_events: bool = False,
) -> Scenario:
    """Load a built-in name, a file or a run's folder, in that order, with `--set` changes.

    Without `allow_code`, no code that only a file names is run. Such a network is refused, and
    the rest is left in the scenario's `foreign_code`, for `check_code`. With `more_events`, the
    caller will add some, and itself check that the expectations have events to judge.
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
    return _resolve(tree, file.stem, file.parent, trusted, check_size, more_events)


def parse_scenario(text: str, name: str, base: Path | None = None) -> Scenario:
    """Read the caller's own YAML `text`, whose code is trusted.

    Errors cite `name`, and paths are relative to `base`.
    """
    return _resolve(parse_yaml(text, name, "a scenario"), name, base)


def _resolve(
    tree: Value,
    name: str,
    base: Path | None,
    trusted: Callable[[Value], bool] = lambda _: True,
    check_size: SizeCheck = lambda *_: None,
    more_events: bool = False,
) -> Scenario:
    given = defaultdict(lambda: ABSENT, by_field(tree, _File))
    network = given["topology"].at("file")
    if not trusted(network) and str(network.node.value).startswith(MININET):
        network.fail(str(refusal([f"runs the network {network.text()}"])))
    topology = read(given["topology"], Network).load(network, base)
    if not (duration_s := given["duration_s"].read(units.time_s)):
        given["duration_s"].fail("duration must be more than 0")
    scheme, description = tree.at("control").at("scheme"), given["description"]
    control = _read_control(given["control"], topology, base, trusted(scheme))
    own = tree.at("control").at("app")
    apps = read_apps([*(_listed(own) if control.app else ()), *given["apps"].items()], base)
    if control.app:
        control = control.model_copy(update={"app": tuple(app.name for app, *_ in apps)})
        apps = with_helpers(apps)
    emulation = _read_emulation(given["emulation"], topology)
    simulation = read(given["simulation"], Simulation)

    world = World(topology, control, duration_s, base)
    items = traffic.read_items(given["traffic"], world)
    entries = sum(item.count_modelled(topology) for item, _ in items)
    may_lengthen = "interval_s" not in simulation.model_fields_set
    lengthened = may_lengthen and any(item.has_cycles for item, _ in items)
    samples = entries * (1 if lengthened else duration_s / simulation.interval_s)
    check_size(topology, entries, samples)
    if (value := given["capacities"]) is not ABSENT:
        world.topology = read(value, Capacities).applied_to(topology, value)
    for item in given["links"].items():
        world.topology = read(item, LinkSettings, world).applied_to(item, world)
    if trusted(scheme) or not in_words([control.scheme]):
        world.topology = as_routed(world.topology, control)
    else:  # a stranger's scheme is not loaded yet
        world.topology = world.topology.routed(control.paths == "igp")
    traffic.add_entries(items, given["traffic"], world)
    if may_lengthen:
        simulation = _with_few_samples(simulation, world)

    events = read_events(given["events"], world)
    # Commands come last, so that the other entries have the same positions without them.
    listed = given["commands"].items()
    commands = tuple(read(item, CommandForm, world).resolve(item, world) for item in listed)
    events += [DemandEvent(at_s=at_s, entry=n, demand_mbps=x) for at_s, n, x in world.starts]
    demands = [entry.demand_mbps for entry in world.traffic]
    demands += [event.demand_mbps for event in events if isinstance(event, DemandEvent)]
    demands += [max(entry.cycle.levels_mbps) for entry in world.traffic if entry.cycle]
    if not any(demands):
        given["traffic"].fail("there is no traffic; give at least one demand above 0")

    events_s = None if more_events else [event.at_s for event in events]
    scenario = Scenario(
        name=name,
        description="" if description.node.value == "" else description.text().strip(),
        topology=world.topology,
        duration_s=duration_s,
        control=control,
        emulation=emulation,
        simulation=simulation,
        traffic=tuple(world.traffic),
        events=tuple(sorted(events, key=lambda event: event.at_s)),
        commands=commands,
        apps=tuple(app for app, *_ in apps),
        expect=tuple(read_expectation(item, world, events_s) for item in given["expect"].items()),
        acts=read_acts(given["acts"], world),
    )
    if control.app:
        with located(own.place):
            check_application(scenario)
    places = (scheme, *(item.at("run") for item in listed), *(item for *_, item in apps))
    named = zip(scenario.code, places, strict=True)
    return scenario.with_foreign(code for code, value in named if not trusted(value))


def _listed(value: Value) -> list[Value]:
    return value.items() if value.is_list else [value]


def _read_control(section: Value, topology: Topology, base: Path | None, trusted: bool) -> Control:
    """Read `control`, with the names that its types do not list. Only a trusted scheme loads."""
    control = read(section, Control)
    if control.app:
        control = under_application(control, section)
    with located(section.at("scheme").place):
        scheme = anchored(control.scheme, base)
        if section.has("scheme") and (trusted or not in_words([scheme])):
            scheme_of(Control(scheme=scheme))
    if control.paths is not None:
        with located(section.at("paths").place):
            control = with_own_paths(control, topology, base)
    if control.site:
        section.at("site").read(lambda name: names.site(name, topology))
    return control.model_copy(update={"scheme": scheme})


def _read_emulation(section: Value, topology: Topology) -> Emulation:
    emulation = read(section, Emulation)
    for site, _ in by_field(section, Emulation).get("slow_switches_s", ABSENT).pairs():
        site.read(lambda name: names.site(name, topology))
    return emulation.with_chosen_queues() if section.has("queue_packets") else emulation


def _with_few_samples(simulation: Simulation, world: World) -> Simulation:
    """Lengthen the time between simulated samples, if a trace would write too many.

    It is then the shortest round part of a matrix's time that writes few enough.
    """
    steps_s = [entry.cycle.step_s for entry in world.traffic if entry.cycle]
    least_s = world.duration_s * len(world.traffic) / USUAL_SAMPLES
    if not steps_s or least_s <= simulation.interval_s:
        return simulation
    parts = (first * 10**power for power in range(7) for first in (1, 2, 3, 5, 6))
    choices = (round(min(steps_s) / part, 6) for part in parts)
    interval_s = min((each for each in choices if each >= least_s), default=round(min(steps_s), 6))
    return simulation.model_copy(update={"interval_s": interval_s})
