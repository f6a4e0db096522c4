"""Hold each way of running a scenario against answers that are known from outside swanbed."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal, NamedTuple

from experiments import source
from experiments.batch.runner import cores
from experiments.benchmarks.known_answers import Known, experiments
from experiments.benchmarks.model import WRONG, Metric, is_valid
from experiments.loader.file import parse_scenario
from experiments.output import say
from experiments.results import Results
from experiments.simulation.run import simulate

RIGHT, DEGRADED, NO_FIGURE = "right", "degraded", "no figure"


class Way(NamedTuple):
    """A column of the table: how an experiment is run, and the nominal rate of its links."""

    how: Literal["real", "virtual", "simulated"]
    mbps: float
    scale: float = 1

    def __str__(self) -> str:
        scaled = "" if self.scale == 1 else f" × {self.scale:g}"
        return f"{self.how}, {self.mbps:g} Mbit/s{scaled}"


WAYS = (
    Way("real", 100, 0.04),
    Way("real", 1000, 0.012),
    Way("virtual", 1000, 0.004),
    Way("virtual", 1000, 0.1),
    Way("virtual", 100),
    Way("virtual", 1000),
    Way("simulated", 100),
    Way("simulated", 1000),
)


def calibration() -> Iterator[Metric]:
    """Every experiment in every way. It resumes, for as long as swanbed's source is the same."""
    folder, columns = Path("runs", f"calibration-{source.digest()}"), []
    for way in WAYS:
        say(f"Calibrating: {way}")
        known = experiments(way.mbps)
        places = [folder / f"{way.how}-{way.mbps:g}-{way.scale:g}/{n}" for n in range(len(known))]
        with ThreadPoolExecutor(cores() if way.how == "virtual" else 1) as pool:
            columns.append(list(pool.map(cell, known, [way] * len(known), places)))
    (folder / "table.md").write_text(_markdown(columns), "utf-8")
    say(f"The runs and their table are in {folder}")
    return (row for same in zip(*columns, strict=True) for row in same)


def cell(known: Known, way: Way, folder: Path) -> Metric:
    """Run one experiment into `folder`, unless that is done, and judge it."""
    if not (folder / "done").exists():
        shutil.rmtree(folder / "run", ignore_errors=True)
        _play(known, way, folder)
        (folder / "done").touch()
    results = Results(folder / "run")
    value, verdict = known.measure(results), DEGRADED
    if value is None:
        verdict = NO_FIGURE
    elif is_valid(results):
        verdict = RIGHT if abs(value / known.answer - 1) <= known.allowed(way.scale) else WRONG
    work = f"{known.name}: {way}"
    return Metric(work, value, known.unit, known.source, known.answer, verdict=verdict)


def _play(known: Known, way: Way, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    links = (link.replace(" ", ",") for link in ("src dst capacity_mbps delay_ms", *known.links))
    (folder / "net.csv").write_text("\n".join(links))
    scenario = parse_scenario(f"topology: net.csv\n{known.sections}", known.name, folder)
    if way.how == "simulated":
        simulate(scenario, folder / "run", illustrate=False)
        return
    from experiments.emulation.run import run_scenario  # Linux only

    # A scale that a user gives is obeyed, whatever it does to TCP. These stand for swanbed's own.
    lowered = "The calibration chose the scale" if way.scale < 1 else None
    scenario = scenario.with_emulation(clock=way.how, scale=way.scale)
    run_scenario(scenario, folder / "run", illustrate=False, lowered=lowered)


def _markdown(columns: list[list[Metric]]) -> str:
    """Each cell is its error, or why it has none."""

    def text(row: Metric) -> str:
        if row.verdict not in (RIGHT, WRONG) or row.value is None or not row.baseline_value:
            return row.verdict
        error = f"{row.value / row.baseline_value - 1:+z.1%}".replace("-", "−")
        return error if row.verdict == RIGHT else f"**{error}**"

    lines = [["experiment", "tolerance", *map(str, WAYS)], ["---"] * (2 + len(WAYS))]
    for known, *rows in zip(experiments(1000), *columns, strict=True):
        lines.append([known.name, f"{known.tolerance:.0%}", *map(text, rows)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
