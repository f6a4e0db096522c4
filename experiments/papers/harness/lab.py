"""The `Lab`, with which an experiment lists its computations and emulations."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from experiments import play
from experiments.batch.job import Job, Row, attempts, key_of
from experiments.papers.harness.trace import Trace
from experiments.results import Results
from experiments.scenario import Scenario

T = TypeVar("T")
Listing = Generator[Sequence[Job], Sequence[Row], T]
"""Yields jobs, is sent their rows, and returns what it makes of them. Use it with `yield from`."""


@dataclass
class Lab:
    """What an experiment's `measure` is given: one repeat's settings, and ways to list work."""

    folder: Path
    """The experiment's own, within the scorecard's."""
    quick: bool = False
    repeat: int = 1
    """The seed of whatever the experiment draws at random. Each repeat has the next."""
    scale: float | None = None
    virtual: bool = False
    """Whether emulations run on the virtual clock."""
    trace: Trace | None = None
    """The user's measured traffic, which takes the place of the synthetic traffic."""
    runs: list[Row] = field(default_factory=list)
    """Every emulation so far. One that was degraded and then retried has `used` false."""

    def at_virtual_scale(self, scenario: Scenario, scale: float) -> Scenario:
        """Return the scenario at `scale` on the virtual clock, and unchanged on the real one."""
        return scenario.with_emulation(clock="virtual", scale=scale) if self.virtual else scenario

    def map(self, function: Callable[..., T], grid: Iterable[tuple[Any, ...]]) -> Listing[list[T]]:
        """Give `function(*arguments)` for each tuple in `grid`.

        The function must be at the top of a module and depend on its arguments alone. Those must
        be plain values, dataclasses or models, and its value must be something that JSON can hold.
        """
        if "<" in (name := function.__qualname__):  # two lambdas or closures would have one key
            raise TypeError(f"a job's function must be at the top of a module, unlike {name}")
        rows = yield [
            Job(key_of(function.__module__, name, each), partial(_called, function, each))
            for each in grid
        ]
        return [row["value"] for row in rows]

    def emulate_all(self, scenarios: Iterable[Scenario]) -> Listing[list[Results]]:
        """Give each scenario's results. A run that another experiment has made is used again."""
        found = []
        for row in (yield [self._emulation(scenario) for scenario in scenarios]):
            runs, folder = row["runs"], row["folders"][-1]
            if not folder.startswith(f"{self.folder.name}/"):
                runs = [runs[-1] | {"folder": f"../{folder}"}]
            self.runs += [run for run in runs if run not in self.runs]
            found.append(Results(self.folder.parent / folder))
        return found

    def _emulation(self, scenario: Scenario) -> Job:
        if not self.virtual:
            scenario = scenario.with_emulation(clock="real")
        elif not scenario.emulation.is_virtual:  # its scale is one that the real clock can carry
            scenario = scenario.with_emulation(clock="virtual", scale=None)
        if self.scale is not None:
            scenario = scenario.with_emulation(scale=self.scale)
        scenario = scenario.with_emulation(seed=self.repeat)
        work = partial(_emulated, scenario, f"{scenario.name}-{self.repeat}")
        key = key_of(scenario.model_dump_json())
        return Job(key, work, scenario, keep_in=self.folder.name)


def _called(function: Callable[..., object], arguments: tuple[Any, ...], _: Path) -> Row:
    return {"status": "valid", "value": function(*arguments)}


def _emulated(scenario: Scenario, name: str, folder: Path) -> Row:
    def emulate(scenario: Scenario, out: Path) -> Results:
        return play.RunRequest(scenario=scenario, simulate=False).play(out)

    runs = [_listed(results) for results in attempts(scenario, folder / name, emulate)]
    if runs[1:]:
        runs[0]["used"], runs[1]["degraded_at_scale"] = False, runs[0]["scale"]
    return {"status": runs[-1]["fidelity"], "runs": runs}


def _listed(results: Results) -> Row:
    fidelity = results.summary["fidelity"]
    return {
        "folder": results.folder.name,
        "scale": results.summary["scale"],
        "fidelity": fidelity["verdict"],
        "problems": [check["detail"] for check in fidelity["checks"] if not check["passed"]],
        "used": True,
    }
