"""The report of runs that are on disk, and its plots as files."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from experiments.report.page import write_report
from experiments.report.plots import FORMATS
from experiments.report.reading import read_run
from experiments.results import REPORT, Results
from topos.errors import InputError, unknown


class Exported(NamedTuple):
    """The page and the plot files that `export` wrote, and the runs that it read."""

    page: Path
    plots: list[Path]
    runs: list[Results]


def export(folders: Sequence[Path], out: Path | None, formats: Sequence[str] = ()) -> Exported:
    """Write the report of the runs in `folders` to `out`, and its plots in each of `formats`."""
    if not folders:
        raise InputError("give the folder of at least one run")
    for name in formats:
        if name not in FORMATS:
            raise InputError(unknown("plot format", name, FORMATS))
    if out and (out.suffix.lower() not in (".html", ".htm") or out.is_dir()):
        raise InputError(f"cannot write a report to {out}: name a file that ends in .html")
    runs = [read_run(folder) for folder in folders]
    page = out or (folders[0] / REPORT if len(runs) == 1 else Path("comparison.html"))
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
        plots = write_report(runs, page, formats=list(dict.fromkeys(formats)))
    except OSError as error:
        raise InputError(f"cannot write {page}: {error.strerror}. Choose another --out") from None
    return Exported(page, plots, runs)
