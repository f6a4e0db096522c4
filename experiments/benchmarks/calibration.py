"""Hold each way of running a scenario against answers that are known from outside swanbed."""

import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from experiments.batch.job import Job, Row, key_of
from experiments.batch.runner import Batch
from experiments.batch.store import Store
from experiments.benchmarks.known_answers import Known, experiments
from experiments.benchmarks.model import WRONG, Metric, is_valid
from experiments.loader.file import parse_scenario
from experiments.output import say
from experiments.results import Results
from experiments.scenario import Scenario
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
    """Every experiment in every way. It resumes from the runs in its folder."""
    store, columns = Store(Path("runs", "calibration"), "rows", "benchmark"), []
    with Batch(store) as batch:
        for way in WAYS:
            say(f"Calibrating: {way}")
            columns.append(cells(experiments(way.mbps), way, batch))
    store.write("table.md", _markdown(columns).encode())
    say(f"The runs and their table are in {store.folder}")
    return (row for same in zip(*columns, strict=True) for row in same)


def cells(known: Sequence[Known], way: Way, batch: Batch) -> list[Metric]:
    """Run the experiments in one way, unless that is done, and judge them."""
    jobs, place = [], f"{way.how}-{way.mbps:g}-{way.scale:g}"
    for number, each in enumerate(known):
        scenario = _scenario(each, way)
        work = partial(_play, scenario, way, str(number))
        emulates = None if way.how == "simulated" else scenario
        jobs.append(Job(key_of(each.name, way), work, emulates, keep_in=place))
    batch.run(jobs)
    folders = (batch.store.folder / batch.store.result(job.key)["folders"][0] for job in jobs)
    return [_judged(each, way, Results(f)) for each, f in zip(known, folders, strict=True)]


def _judged(known: Known, way: Way, results: Results) -> Metric:
    value, verdict = known.measure.read(results), DEGRADED
    if value is None:
        verdict = NO_FIGURE
    elif is_valid(results):
        verdict = RIGHT if abs(value / known.answer - 1) <= known.allowed(way.scale) else WRONG
    work = f"{known.name}: {way}"
    return Metric(work, value, known.measure.unit, known.source, known.answer, verdict=verdict)


def _scenario(known: Known, way: Way) -> Scenario:
    links = (link.replace(" ", ",") for link in ("src dst capacity_mbps delay_ms", *known.links))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "net.csv").write_text("\n".join(links))
        scenario = parse_scenario(f"topology: net.csv\n{known.sections}", known.name, Path(folder))
    if way.how == "simulated":
        return scenario
    return scenario.with_emulation(clock=way.how, scale=way.scale)


def _play(scenario: Scenario, way: Way, name: str, folder: Path) -> Row:
    if way.how == "simulated":
        results = simulate(scenario, folder / name)
    else:
        from experiments.emulation.run import run_scenario  # Linux only

        # A scale that a user gives is obeyed, whatever it does to TCP. These stand for our own.
        lowered = "The calibration chose the scale" if way.scale < 1 else None
        results = run_scenario(scenario, folder / name, lowered=lowered)
    return {"status": results.summary["fidelity"]["verdict"]}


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
