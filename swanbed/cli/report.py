"""`swanbed report` and `swanbed replay`, which show stored runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from experiments.output import print_json, stdout
from swanbed.cli.arguments import AS_JSON, LISTEN, PORT, option


def report(
    folders: Annotated[
        list[Path],
        Argument(metavar="DIR...", help="The folders of runs, or that of an evaluation."),
    ],
    out: Path | None = option("FILE", "The page. [default: DIR/report.html, or comparison.html]"),
    formats: list[str] | None = option("--plots FORMAT", "Also write the plots: pdf, svg or png."),
    as_json: bool = AS_JSON,
) -> None:
    """Write the report of a run or an evaluation, or compare runs side by side."""
    from experiments.evaluation.report import export
    from experiments.report.verdict import verdicts

    page, plots, runs = export(folders, out, formats or ())
    if as_json:
        summaries = [{"folder": str(run.folder), **run.summary} for run in runs]
        print_json({"report": str(page), "plots": list(map(str, plots)), "runs": summaries})
        return
    lines = [
        f"{run.folder}: {'; '.join(v.headline.lower() for v in verdicts(run))}" for run in runs
    ]
    lines += [f"Report: {page}", *(f"Plot: {plot}" for plot in plots)]
    stdout().print("\n".join(lines), soft_wrap=True)


def replay(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run.")],
    listen: str | None = LISTEN,
    port: int | None = PORT,
) -> None:
    """Show a stored run in the live view, with pause and a slider. It runs nothing."""
    from swanbed.live.session import replay

    replay(folder, listen, port)
