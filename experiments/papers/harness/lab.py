"""What one repeat of an experiment works with."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from experiments.papers.harness.cells import Cell, Computation, Emulation
from experiments.papers.harness.executor import Bench
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.sweep.model import Row
from topos.errors import SwanbedError

T = TypeVar("T")
Shared = dict[str, Row]
"""The row of each cell that has ended, by its key."""


class Wanted(BaseException):
    """A repeat cannot go on without these cells. It is no error, for an experiment to catch."""

    def __init__(self, cells: Collection[Cell]) -> None:
        self.cells = cells


@dataclass
class Lab:
    folder: Path
    quick: bool = False
    repeat: int = 1
    """Counts from 1. The seed of whatever the experiment draws at random."""
    scale: float | None = None
    say: Callable[[str], None] = lambda _: None
    runs: list[dict[str, Any]] = field(default_factory=list)
    """Every run so far. Those that were tried again are not `used`."""
    shared: Shared = field(default_factory=dict)
    """The cells of every experiment of this command."""
    bench: Bench = field(default_factory=Bench)
    gathering: bool = False
    """Whether to raise `Wanted` for a cluster's cells, so that all repeats' can go together."""

    def map(self, function: Callable[..., T], grid: Iterable[tuple[Any, ...]]) -> list[T]:
        """`function(*arguments)` for each in the grid, in parallel and at most once a folder.

        The function is at the top of a module and depends on its arguments alone. Those are plain
        values, dataclasses or models, and its value is what JSON can hold.
        """
        return [row["value"] for row in self._rows([Computation(function, each) for each in grid])]

    def emulate(self, scenario: Scenario, slower: float = 1) -> Results:
        """Run `scenario` into a folder of its name, and at a lower scale if that is degraded.

        `slower` divides the scale. What another experiment has run in this repeat is not run again.
        """
        [row] = self._rows([self._emulation(scenario, slower)])
        runs = row["runs"]
        if row["experiment"] != self.folder.name:
            folder = f"{row['experiment']}/{runs[-1]['folder']}"
            self.say(f"  using {folder}")
            runs = [runs[-1] | {"folder": f"../{folder}"}]
        self.runs += [run for run in runs if run not in self.runs]
        results: Results = row["results"]
        return results

    def emulate_all(self, scenarios: Sequence[Scenario], slower: float = 1) -> list[Results]:
        """As `emulate` for each, but a cluster's machines can share them."""
        if self.bench.scheduler is not None:
            self._rows([self._emulation(scenario, slower) for scenario in scenarios])
        return [self.emulate(scenario, slower) for scenario in scenarios]

    def run(self, cells: Iterable[Cell]) -> None:
        self.shared.update(self.bench.run({cell.key: cell for cell in cells}.values(), self.say))

    def _emulation(self, scenario: Scenario, slower: float) -> Emulation:
        from experiments.emulation.run import scale_for  # Linux only

        if self.scale is not None:
            scenario = scenario.with_emulation(scale=self.scale)
        name = f"{scenario.name}-{self.repeat}"
        if slower != 1:
            scenario = scenario.with_emulation(scale=scale_for(scenario) / slower)
            name = f"{scenario.name}-slower-{self.repeat}"
        return Emulation(scenario, self.repeat, self.folder / name)

    def _rows(self, cells: Sequence[Cell]) -> list[Row]:
        for cell in cells:
            if cell.key not in self.shared and (row := self.bench.kept(cell.key)):
                self.shared[cell.key] = row
        if missing := [cell for cell in cells if cell.key not in self.shared]:
            if self.gathering and self.bench.spreads(missing):
                raise Wanted(missing)
            self.run(missing)
        rows = [self.shared[cell.key] for cell in cells]
        for row in rows:
            if row["status"] == "failed":
                error = SwanbedError(row["problem"])
                error.add_note(f"On the worker:\n{row.get('traceback', 'no traceback')}")
                raise error
        return rows
