"""`swanbed sweep`."""

from pathlib import Path

from experiments.output import print_json, stdout, warn
from experiments.sweep import launch
from experiments.sweep.file import load_sweep
from experiments.sweep.launch import require_dask as require_dask
from experiments.sweep.measures import MEASURES
from experiments.sweep.model import Row, Sweep
from swanbed.display.progress import progress
from topos.errors import SwanbedError

SHOWN = ("wanted_mbps", "throughput_mbps", "demand_met_percent", "loss_percent")


def sweep(
    file: Path,
    out: Path | None,
    scheduler: str | None,
    workers: int | None,
    as_json: bool,
    clock: str | None = None,
    allow_code: bool = False,
) -> None:
    """Run or resume the sweep in `file` and print its means. Raises if any run failed."""
    launch.check_flags(scheduler, workers)
    local = scheduler is None and launch.has_dask()
    plan = load_sweep(file, launch.warm_up if local else lambda: None, clock, allow_code)
    if plan.needs_machine_alone:
        launch.check_one_worker(workers)
    require_dask()
    from experiments.sweep.run import run_sweep
    from experiments.sweep.store import check_folder

    check_folder(folder := out or Path("runs", f"{plan.name}-sweep"))
    if not plan.simulate and scheduler is None:
        from swanbed.privileges import get_ready

        get_ready(plan.virtual)
    with progress("runs") as on_progress:
        result = run_sweep(plan, folder, scheduler, workers, on_progress)
    if as_json:
        print_json(result)
    else:
        _show(plan, result)
    _report_problems(result)


def _show(plan: Sweep, result: Row) -> None:
    from swanbed.display.terminal import table

    rows = (
        [
            *point["point"].values(),
            f"{point['valid']} of {point['runs']}",
            *(_interval(point["measures"][name]) for name in SHOWN),
        ]
        for point in result["points"]
    )
    title = f"{plan.name}, {plan.how}: means and 95% confidence intervals"
    stdout().print(table(title, plan.grid, ["valid", *(MEASURES[name] for name in SHOWN)], rows))
    stdout().print(f"\n{result['ran']} run now, {result['skipped']} kept from before.")
    stdout().print("\n".join([result["table"], *result["plots"]]), soft_wrap=True)


def _interval(estimate: Row | None) -> str:
    if estimate is None:
        return "none"
    digits = 0 if estimate["mean"] >= 99.995 else 2  # so that four columns fit a terminal
    margin = "" if estimate["margin"] is None else f" ± {estimate['margin']:.{digits}f}"
    return f"{estimate['mean']:.{digits}f}{margin}"


def _report_problems(result: Row) -> None:
    rows = result["rows"]
    if again := sum(row["degraded_at_scale"] is not None for row in rows):
        warn(
            f"{again} of {len(rows)} runs were degraded and tried again; "
            f"{result['degraded']} stayed degraded, and are left out of the means"
        )
    if failed := [row for row in rows if row["status"] == "failed"]:
        raise SwanbedError(
            f"{len(failed)} of {len(rows)} runs failed, and the same command tries them again. "
            f"{result['table']} gives each reason. The first: {failed[0]['problem']}"
        )
