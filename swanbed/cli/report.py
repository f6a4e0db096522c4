"""`swanbed report`."""

from collections.abc import Sequence
from pathlib import Path

from experiments.output import print_json, stdout
from experiments.report.export import export
from experiments.report.verdict import verdicts


def report(
    folders: Sequence[Path], out: Path | None, formats: Sequence[str], as_json: bool
) -> None:
    """Write the report of the runs in `folders`, and print their verdicts and the files' paths."""
    page, plots, runs = export(folders, out, formats)
    if as_json:
        summaries = [{"folder": str(run.folder), **run.summary} for run in runs]
        print_json({"report": str(page), "plots": list(map(str, plots)), "runs": summaries})
        return
    lines = [
        f"{run.folder}: {'; '.join(v.headline.lower() for v in verdicts(run))}" for run in runs
    ]
    lines += [f"Report: {page}", *(f"Plot: {plot}" for plot in plots)]
    stdout().print("\n".join(lines), soft_wrap=True)
