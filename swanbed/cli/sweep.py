"""`swanbed sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from experiments.output import print_json
from swanbed.cli.arguments import ALLOW_CODE, AS_JSON, CLOCK, JUNIT, SCHEDULER, WORKERS, option


def sweep(
    file: Annotated[Path, Argument(metavar="FILE", help="A scenario, a grid, seeds and repeats.")],
    out: Path | None = option("DIR", "A new folder, or one to resume. [default: runs/NAME-sweep]"),
    scheduler: str | None = SCHEDULER,
    workers: int | None = WORKERS,
    as_json: bool = AS_JSON,
    clock: str | None = CLOCK,
    allow_code: bool = ALLOW_CODE,
    junit_file: Path | None = JUNIT,
) -> None:
    """Run a scenario over a grid of settings, into one table."""
    from experiments.batch.runner import check_workers
    from experiments.sweep.file import load_sweep
    from experiments.sweep.run import run_sweep, store_in
    from swanbed.display import junit
    from swanbed.display.sweep import case_of, report_problems, show
    from swanbed.display.terminal import progress
    from swanbed.privileges import get_ready

    folder = out or Path("runs", f"{file.stem}-sweep")
    with junit.reporting(junit_file, file.stem, folder) as cases:
        plan = load_sweep(file, clock, allow_code)
        real_clock = scheduler is None and any(run.job.on_real_clock for run in plan.runs)
        check_workers(scheduler, workers, real_clock)
        store = store_in(folder)
        if not plan.simulate and scheduler is None:
            get_ready(virtual=not real_clock)
        with progress("runs") as on_progress:
            result = run_sweep(plan, store, scheduler, workers, on_progress)
        cases += (case_of(plan, row) for row in result["rows"])
    if as_json:
        print_json(result)
    else:
        show(plan, result)
    report_problems(plan, result)
