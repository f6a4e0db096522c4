"""Run what a sweep's folder lacks, and write its table and plot."""

from collections import Counter
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from threading import Thread

from experiments.recording.folder import chown_to_sudo_user
from experiments.sweep import cluster, launch, table
from experiments.sweep.model import Row, Sweep
from experiments.sweep.store import PLOTS, TABLE, claimed

_BACKENDS = ("matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf")


def run_sweep(
    sweep: Sweep,
    folder: Path,
    scheduler: str | None = None,
    workers: int | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Row:
    """Do the runs that `folder` lacks, write the table and plots, and return what --json prints."""
    jobs = {run.key: run.job for run in sweep.runs}
    with claimed(folder) as store:
        ended = {key: row for key in jobs if (row := store.finished(key))}
        missing = {key: job for key, job in jobs.items() if key not in ended}

        def write_table() -> list[Row]:
            rows = table.tabulate(sweep, ended)
            store.write(TABLE, table.to_csv(rows).encode())
            return rows

        write_table()  # A kill must not leave the table or plot of an earlier file.
        for name in PLOTS:
            (folder / name).unlink(missing_ok=True)
        on_progress(len(ended), len(jobs))
        plotting = Thread(target=_import_plotting)
        try:
            if missing:
                alone = scheduler is None and sweep.needs_machine_alone
                count = 1 if alone else min(workers or launch.cores(), len(missing))
                with cluster.connected(scheduler, count) as client:
                    cluster.check_workers(client, sweep.simulate, sweep.clock)
                    if not alone:
                        plotting.start()
                    for key, row in cluster.completed(client, missing, sweep.timeout_s):
                        store.keep(key, row)
                        ended[key] = row
                        on_progress(len(ended), len(jobs))
        finally:
            rows = write_table()
        points = table.points(sweep.grid, rows)
        if plotting.is_alive():
            plotting.join(60)
        plots = _draw(sweep, points, folder)
    statuses = Counter(row["status"] for row in rows)
    return {
        "table": str(folder / TABLE),
        "plots": list(map(str, plots)),
        "mode": sweep.mode,
        "ran": len(missing),
        "skipped": len(jobs) - len(missing),
        **{status: statuses[status] for status in ("valid", "degraded", "failed")},
        "points": points,
        "rows": rows,
    }


def _import_plotting() -> None:
    """Import matplotlib while the workers are busy, so that it does not delay the end."""
    for module in (*_BACKENDS, "experiments.sweep.plot"):
        import_module(module)


def _draw(sweep: Sweep, points: list[Row], folder: Path) -> list[Path]:
    from experiments.report.plots import save  # matplotlib is slow to import
    from experiments.sweep.plot import figure_of

    if (figure := figure_of(sweep, points)) is None:
        return []
    files = [folder / name for name in PLOTS]
    save(figure, *files)
    chown_to_sudo_user(files)
    return files
