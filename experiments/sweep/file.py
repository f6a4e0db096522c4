"""From a sweep's file to its runs. Every point is checked here, with file and line."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from glob import glob
from itertools import product
from pathlib import Path

import yaml

from experiments import bundle, play
from experiments.batch.job import Job, Row, failure, key_of
from experiments.batch.runner import TIMEOUT_S
from experiments.deadline import SCHEME_S, Overdue, limited
from experiments.loader.file import BUILTIN_FOLDER, builtin_scenarios
from experiments.loader.overrides import Assignment, overridden
from experiments.play import load_playable, on_clock
from experiments.scenario import Scenario
from experiments.scenario.tree import Value, parse_yaml
from experiments.sweep.measures import measured
from topos import units
from topos.errors import InputError
from topos.load import find_file
from topos.text import PlacedError, located, note, read_text

MOST_RUNS = 100_000
SEED_STRIDE = 1_000_000  # between the seeds of one run's traffic models, so that they differ
SUBMISSIONS = ("control.app", "control.scheme")
"""A grid of files under these keys may have patterns, and a bad file fails only its own runs."""
_OPTIONAL = ("set", "grid", "seeds", "seeded", "repeats", "simulate", "timeout")

Axis = dict[str, Assignment]
"""The values of one key of the grid, by how they were written."""


@dataclass(frozen=True)
class Run:
    """One run of a sweep: a point of the grid, a seed, and which repeat it is, from 1."""

    point: tuple[str, ...]  # a value for each key of the grid, as it was written
    seed: int | None
    repeat: int
    job: Job


@dataclass(frozen=True)
class Sweep:
    """A sweep's file once it is read: the keys of its grid, and every run to do."""

    name: str
    grid: tuple[str, ...]
    simulate: bool
    timeout_s: float  # the longest wait for the next run to end
    runs: tuple[Run, ...]
    marks: bool = False  # whether its grid has the files of applications or schemes
    expectations: int = 0  # how many a run has

    @property
    def mode(self) -> str:
        """Either "simulated" or "emulated", as in a run's summary."""
        return "simulated" if self.simulate else "emulated"

    @property
    def how(self) -> str:
        """The mode in words, for a title."""
        played = [run.job.emulates for run in self.runs if run.job.emulates]
        if played and all(scenario.emulation.is_virtual for scenario in played):
            return "emulated on the virtual clock"
        return self.mode


def load_sweep(path: Path, clock: str | None = None, allow_code: bool = False) -> Sweep:
    """Read a sweep and check all its runs. `clock` replaces that of every run."""
    root = parse_yaml(read_text(path), str(path), "a sweep")
    fields, base = root.fields(("scenario",), _OPTIONAL), path.parent.resolve()
    file = fields["scenario"].read(lambda name: _scenario_file(name, base))
    tree = parse_yaml(read_text(file), str(file), "a scenario")
    simulate = "simulate" in fields and fields["simulate"].boolean()
    pairs = {name: fields[name].pairs() if name in fields else [] for name in ("set", "grid")}
    fixed = [Assignment(_key(key), value.node, value.place, base) for key, value in pairs["set"]]
    grid = {_key(key): _axis(key, values, base) for key, values in pairs["grid"]}
    if clock and "emulation.clock" in grid:
        fields["grid"].fail("the grid varies emulation.clock, so --clock cannot be given too")
    _check_order([key for key, _ in pairs["set"] + pairs["grid"]])
    seeds: Sequence[int | None] = _seeds(fields["seeds"]) if "seeds" in fields else [None]
    if "seeded" in fields and "seeds" not in fields:
        fields["seeded"].fail("seeded says where the seeds go; give `seeds` too")
    repeats = _count(fields["repeats"]) if "repeats" in fields else 1
    if (total := math.prod(map(len, grid.values())) * len(seeds) * repeats) > MOST_RUNS:
        root.fail(f"this is {total:,} runs, and the most is {MOST_RUNS:,}; split the sweep")
    if simulate and repeats > 1:
        note(fields["repeats"].place, "a simulation repeats itself exactly; vary `seeds` instead")

    runs: list[Run] = []
    refusals, longest_s = list[InputError](), 0.0
    marks = any(".py" in label for key in SUBMISSIONS for label in grid.get(key, ()))
    bundle_of, identity_of = cache(bundle.bundle_of), cache(bundle.identity_of)
    for point, seed in product(product(*grid.values()), seeds):
        changes = fixed + [axis[label] for axis, label in zip(grid.values(), point, strict=True)]
        try:
            with located(root.place), limited(SCHEME_S, SCHEME_S):  # a scheme's file may hang
                if seed is not None:
                    changes += _seeding(seed, overridden(tree, changes), fields, changes, base)
                scenario = load_playable(str(file), changes, simulate, allow_code)
                scenario = on_clock(scenario, clock, simulate)
                job = play.RunRequest(scenario=scenario, simulate=simulate, allow_code=allow_code)
                job.check(None)
        except (PlacedError, Overdue) as error:
            named = [*zip(grid, point, strict=True), *([] if seed is None else [("seed", seed)])]
            where = ", ".join(f"{key}={value}" for key, value in named)
            refusals.append(InputError(f"{error} (with {where})" if where else str(error)))
            if not marks:
                raise refusals[0] from None
            job_key, work = key_of(point, seed, str(error)), partial(_refused, str(error))
            runs += (Run(point, seed, n, Job(job_key, work)) for n in range(1, repeats + 1))
            continue
        longest_s, expected = max(longest_s, scenario.duration_s), len(scenario.expect)
        scheme = scenario.control.scheme
        key = key_of(simulate, _content(scenario.with_control(scheme=identity_of(scheme))))
        for n in range(1, repeats + 1):
            own = scenario.emulation.seed + (seed or 0) * MOST_RUNS + n - 1
            seeded = scenario if simulate else scenario.with_emulation(seed=own % 2**63)
            request = job.model_copy(update={"scenario": seeded, "bundle": bundle_of(scheme)})
            own_job = Job(f"{key}-{n}", partial(measured, request), None if simulate else seeded)
            runs.append(Run(point, seed, n, own_job))
    if not longest_s or (refusals and not allow_code):  # then no file is to blame
        raise refusals[0]

    timeout_s = TIMEOUT_S + (0 if simulate else 2 * longest_s)
    if "timeout" in fields and not (timeout_s := fields["timeout"].read(units.time_s)):
        fields["timeout"].fail("timeout must be more than 0")
    return Sweep(path.stem, tuple(grid), simulate, timeout_s, tuple(runs), marks, expected)


def _scenario_file(name: str, base: Path) -> Path:
    if name in (builtin := builtin_scenarios()):
        return BUILTIN_FOLDER / f"{name}.yaml"
    if (file := find_file("scenario", name, base, builtin)).is_dir():
        raise InputError(f"{name} is a folder; give a scenario's file or a built-in name")
    return file


def _key(key: Value) -> str:
    if not all(key.text().split(".")):
        key.fail(f"{key.text()!r} is not a setting; write one such as control.failover")
    return key.text()


def _check_order(keys: Sequence[Value]) -> None:
    for index, key in enumerate(keys):
        for earlier in keys[:index]:
            if f"{earlier.text()}.".startswith(f"{key.text()}."):
                key.fail(f"{key.text()} would undo {earlier.text()} at {earlier.place}")


def _axis(key: Value, values: Value, base: Path) -> Axis:
    axis: Axis = {}
    for value in values.items():
        for node in _matches(value, base) if key.text() in SUBMISSIONS else [value.node]:
            if (label := _label(node)) in axis:
                value.fail(f"{key.text()} has the value {label} twice")
            axis[label] = Assignment(key.text(), node, value.place, base)
    if not axis:
        key.fail(f"{key.text()} needs at least one value")
    return axis


def _matches(value: Value, base: Path) -> list[yaml.Node]:
    """A node for each file that a pattern such as `submissions/*.py` matches."""
    if value.is_list or value.is_mapping or "*" not in value.node.value:
        return [value.node]
    if not (files := sorted(glob(value.text(), root_dir=base))):  # noqa: PTH207
        value.fail(f"no file matches {value.text()} in {base}")
    return [
        yaml.ScalarNode(value.node.tag, file, value.node.start_mark, style='"') for file in files
    ]


def _refused(problem: str, _: Path) -> Row:
    return failure(problem)


def _label(node: yaml.Node) -> str:
    if isinstance(node, yaml.SequenceNode):
        return f"[{', '.join(map(_label, node.value))}]"
    if isinstance(node, yaml.MappingNode):
        return "{" + ", ".join(f"{_label(k)}: {_label(v)}" for k, v in node.value) + "}"
    return str(node.value)


def _count(value: Value) -> int:
    if not 1 <= value.integer() <= MOST_RUNS:
        value.fail(f"{value.label} must be from 1 to {MOST_RUNS:,}")
    return value.integer()


def _seeds(value: Value) -> list[int]:
    if not value.is_list:
        return list(range(1, _count(value) + 1))
    seeds: dict[int, None] = {}
    for item in value.items():
        if item.integer() < 0 or item.integer() in seeds:
            item.fail("seeds must be 0 or more, and each must differ from the others")
        seeds[item.integer()] = None
    return list(seeds) or value.fail("give at least one seed")


def _seeding(
    seed: int, tree: Value, fields: dict[str, Value], changes: Sequence[Assignment], base: Path
) -> list[Assignment]:
    if "seeded" in fields:
        if not (named := fields["seeded"].items()):
            fields["seeded"].fail("give at least one setting, such as capacities.seed")
        targets = [(_key(item), seed, item.place) for item in named]
    else:
        place = fields["seeds"].place
        targets = [(key, seed + n * SEED_STRIDE, place) for n, key in enumerate(_models(tree))]
        targets.append(("control.seed", seed, place))
    for change in changes:
        if any(change.key == key for key, _, _ in targets):
            problem = f"`seeds` sets {change.key} too; list the settings that it sets in `seeded`"
            raise PlacedError(change.place, problem)
    return [Assignment(k, parse_yaml(str(n), "", k).node, place, base) for k, n, place in targets]


def _models(scenario: Value) -> Iterator[str]:
    """The key of the seed of each traffic model."""
    for traffic in (value for key, value in scenario.pairs() if key.text() == "traffic"):
        for index, item in enumerate(traffic.items() if traffic.is_list else [traffic]):
            prefix = f"traffic.{index}" if traffic.is_list else "traffic"
            yield from (
                f"{prefix}.{model}.seed" for model in ("gravity", "daily") if item.has(model)
            )


def _content(scenario: Scenario) -> str:
    """What a scenario's files hold, and not where they are, so that a sweep can be moved."""
    return scenario.model_dump_json(
        exclude={"name": True, "description": True, "topology": {"file"}}
    )
