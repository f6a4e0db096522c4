"""Run what a sweep's folder lacks, and write its table and plot."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

from experiments.batch.job import Row
from experiments.batch.runner import Batch
from experiments.batch.store import Store
from experiments.recording.folder import chown_to_sudo_user
from experiments.sweep import table
from experiments.sweep.file import Sweep
from topos.overwriting import FOLDER_PICTURE

ROWS, TABLE = "sweep-rows", "sweep.csv"
PLOTS = ("sweep.png", "sweep.pdf")


def store_in(folder: Path) -> Store:
    """Return a sweep's store. Raises an InputError if `folder` holds something else."""
    store = Store(folder, ROWS, "sweep")
    store.check({TABLE: rb"[^\n]*seed,repeat,mode,status,"} | dict.fromkeys(PLOTS, FOLDER_PICTURE))
    return store


def run_sweep(
    sweep: Sweep,
    store: Store,
    scheduler: str | None,
    workers: int | None,
    on_progress: Callable[[int, int], None],
) -> Row:
    """Do the runs that `store` lacks, write the table and plots, and return what --json prints."""

    def write_table() -> list[Row]:
        rows = table.tabulate(sweep, store.row)
        store.write(TABLE, table.to_csv(rows).encode())
        return rows

    with Batch(store, scheduler, workers, on_progress, sweep.timeout_s) as batch:
        write_table()  # A kill must not leave the table or plot of an earlier file.
        for name in PLOTS:
            (store.folder / name).unlink(missing_ok=True)
        try:
            batch.run(run.job for run in sweep.runs)
        finally:
            rows = write_table()
        points = table.points(sweep.grid, rows)
        plots = _draw(sweep, points, store.folder)
    statuses = Counter(row["status"] for row in rows)
    return {
        "table": str(store.folder / TABLE),
        "plots": list(map(str, plots)),
        "mode": sweep.mode,
        "ran": len(batch.ran),
        "skipped": len(batch.kept),
        **{status: statuses[status] for status in ("valid", "degraded", "failed")},
        "points": points,
        "rows": rows,
    }


def _draw(sweep: Sweep, points: list[Row], folder: Path) -> list[Path]:
    from experiments.report.plots import save  # matplotlib is slow to import
    from experiments.sweep.plot import figure_of

    if (figure := figure_of(sweep, points)) is None:
        return []
    files = [folder / name for name in PLOTS]
    save(figure, *files)
    chown_to_sudo_user(files)
    return files
