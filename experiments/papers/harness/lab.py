"""The `Lab`, through which an experiment runs its computations and emulations."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from experiments.papers.harness.cells import Cell, Computation, Emulation
from experiments.papers.harness.executor import CellRunner
from experiments.papers.harness.trace import Trace
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.sweep.model import Row
from topos.errors import SwanbedError

T = TypeVar("T")
Shared = dict[str, Row]
"""The row of each cell that has ended, by its key."""


class CellsPending(BaseException):
    """Pauses a repeat until `cells` have run on the cluster.

    It is a BaseException so that an experiment's `except Exception` does not catch it.
    """

    def __init__(self, cells: Collection[Cell]) -> None:
        self.cells = cells


@dataclass
class Lab:
    """What an experiment's `measure` is given: one repeat's settings, and ways to run work.

    On a cluster, `measure` may run several times: it stops at the first result that is not ready,
    and restarts when it is. Keep slow work inside `map` and `emulate`.
    """

    folder: Path
    quick: bool = False
    repeat: int = 1
    """Counts from 1. The seed of whatever the experiment draws at random."""
    scale: float | None = None
    say: Callable[[str], None] = lambda _: None
    runs: list[dict[str, Any]] = field(default_factory=list)
    """Every emulation so far. One that was degraded and then retried has `used` false."""
    shared: Shared = field(default_factory=dict)
    """The finished cells, which all experiments of one command share."""
    bench: CellRunner = field(default_factory=CellRunner)
    gathering: bool = False
    """Whether missing cells raise `CellsPending`, so that those of all repeats run in one batch."""
    trace: Trace | None = None
    """The user's measured traffic, which takes the place of the synthetic traffic."""

    @property
    def virtual(self) -> bool:
        """Whether emulations run on the virtual clock."""
        return self.bench.virtual

    def at_virtual_scale(self, scenario: Scenario, scale: float) -> Scenario:
        """Return the scenario at `scale` on the virtual clock, and unchanged on the real one."""
        return scenario.with_emulation(clock="virtual", scale=scale) if self.virtual else scenario

    def map(self, function: Callable[..., T], grid: Iterable[tuple[Any, ...]]) -> list[T]:
        """Return `function(*arguments)` for each tuple in `grid`, in parallel if possible.

        Results are stored, so a call is made once for each output folder. The function must be
        at the top of a module and depend on its arguments alone. Those must be plain values,
        dataclasses or models, and its value must be something that JSON can hold.
        """
        return [row["value"] for row in self._rows([Computation(function, each) for each in grid])]

    def emulate(self, scenario: Scenario, slower: float = 1) -> Results:
        """Emulate `scenario` into a folder of its name, with one retry if the run is degraded.

        `slower` divides the scale. A run that another experiment made in this repeat is reused.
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
        """Call `emulate` for each scenario. On a cluster, they run side by side."""
        if self.bench.scheduler is not None or self.virtual:
            self._rows([self._emulation(scenario, slower) for scenario in scenarios])
        return [self.emulate(scenario, slower) for scenario in scenarios]

    def run(self, cells: Iterable[Cell]) -> None:
        """Run each distinct cell once, and add its row to `shared`."""
        self.shared.update(self.bench.run({cell.key: cell for cell in cells}.values(), self.say))

    def _emulation(self, scenario: Scenario, slower: float) -> Emulation:
        from experiments.emulation.run import scale_for  # Linux only

        if self.virtual and not scenario.emulation.is_virtual:
            # An experiment's own scale is one that the real clock can carry.
            scenario = scenario.with_emulation(clock="virtual", scale=None)
        if not self.virtual:
            scenario = scenario.with_emulation(clock="real")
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
                raise CellsPending(missing)
            self.run(missing)
        rows = [self.shared[cell.key] for cell in cells]
        for row in rows:
            if row["status"] == "failed":
                error = SwanbedError(row["problem"])
                error.add_note(f"On the worker:\n{row.get('traceback', 'no traceback')}")
                raise error
        return rows
