"""Fill in the templates, and write the page."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from experiments.report import comparison, plots, tables, verdict
from experiments.report.happened import happened
from experiments.report.loads import link_loads
from experiments.report.reading import read_run
from experiments.report.topology_figure import network_figure
from experiments.results import REPORT, Results, reporting_damage
from topos.errors import InputError, unknown
from topos.overwriting import PAGE, PICTURE, check_replaceable, replacing

MOST_ROWS = 60
TEMPLATES = Environment(
    loader=PackageLoader("experiments.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters["inline"] = plots.inline_svg


class Exported(NamedTuple):
    """The page and the plot files that `export` wrote, and the runs that it read."""

    page: Path
    plots: list[Path]
    runs: list[Results]


def export(folders: Sequence[Path], out: Path | None, formats: Sequence[str] = ()) -> Exported:
    """Write the report of the runs in `folders` to `out`, and its plots in each of `formats`."""
    with writing(folders, out, formats) as page:
        runs = [read_run(folder) for folder in folders]
        return Exported(page, write_report(runs, page, formats=[*dict.fromkeys(formats)]), runs)


@contextmanager
def writing(folders: Sequence[Path], out: Path | None, formats: Sequence[str]) -> Iterator[Path]:
    """Check what `export` is asked for, and yield the page's file."""
    if not folders:
        raise InputError("give the folder of at least one run")
    for name in formats:
        if name not in plots.FORMATS:
            raise InputError(unknown("plot format", name, plots.FORMATS))
    if out and (out.suffix.lower() not in (".html", ".htm") or out.is_dir()):
        raise InputError(f"cannot write a report to {out}: name a file that ends in .html")
    page = out or (folders[0] / REPORT if len(folders) == 1 else Path("comparison.html"))
    try:
        yield page
    except OSError as error:
        raise InputError(f"cannot write {page}: {error.strerror}. Choose another --out") from None


def write_report(
    runs: Sequence[Results], out: Path, timeline: Figure | None = None, formats: Sequence[str] = ()
) -> list[Path]:
    """Write the HTML page, and its figures beside it in each of `formats`. Returns those files.

    `timeline` is a plot to reuse.
    """
    out.parent.mkdir(parents=True, exist_ok=True)
    check_replaceable(out, PAGE)
    parts = list(map(_part, runs, comparison.run_names(runs)))
    if len(runs) == 1:
        template, more = "run.html", {}
        figures = {"network": parts[0]["network"]}
        if runs[0].measured_s:
            figures["throughput"] = timeline or plots.throughput_figure(runs[0])
    else:
        template, more = "comparison.html", {"joined": _comparison(runs, parts)}
        figures = {f"network-{n}": part["network"] for n, part in enumerate(parts, 1)}
        figures["throughput"] = comparison.comparison_figure(runs)
    files = {name: [out.with_name(f"{out.stem}-{name}.{to}") for to in formats] for name in figures}
    for file in (written := list(chain(*files.values()))):
        check_replaceable(file, PICTURE)
    with reporting_damage(runs[0].folder):
        opening = happened(runs, MOST_ROWS)
    page = render(template, runs=parts, figures=figures, happened=opening, **more)
    with replacing(out) as draft:
        draft.write_text(page, "utf-8", "replace")  # a folder's name need not be Unicode
    for name, figure in figures.items():
        plots.save(figure, *files[name])
    return written


def render(template: str, **values: Any) -> str:
    """Fill in one of the package's templates."""
    return TEMPLATES.get_template(template).render(**values)


def _part(run: Results, name: str) -> dict[str, Any]:
    with reporting_damage(run.folder):
        loads = link_loads(run)
        return {
            "name": name,
            "scenario": run.scenario,
            "started": run.summary["started"],
            "about": {**run.summary["versions"], **run.summary["host"]},
            "verdicts": verdict.verdicts(run),
            "totals": verdict.totals(run),
            "command": verdict.repeat_command(run),
            "network": network_figure(run.scenario.topology, loads),
            "expectations": tables.expectations(run),
            "events": tables.events(run, MOST_ROWS),
            "flows": tables.flows(run, MOST_ROWS),
            "delays": tables.delays(run, MOST_ROWS),
            "acts": tables.acts(run, MOST_ROWS),
            "commands": tables.commands(run, MOST_ROWS),
            "impact": tables.impact(run, MOST_ROWS),
            "links": tables.links(loads, MOST_ROWS),
            "fidelity": tables.fidelity(run),
        }


def _comparison(runs: Sequence[Results], parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    join, harm = comparison.side_by_side, ("after", "throughput\nloss", "packet\nloss")
    delivery = ("received", "wanted", "met", "loss")
    timing = ("median", "99th percentile", "completed in")
    return {
        "differences": comparison.differences(runs),
        "totals": comparison.totals([part["totals"] for part in parts]),
        "events": join(runs, tables.events, MOST_ROWS, ("outage", "convergence", "steps")),
        "flows": join(runs, tables.flows, MOST_ROWS, delivery),
        "delays": join(runs, tables.delays, MOST_ROWS, timing),
        "impact": join(runs, tables.impact, MOST_ROWS, harm),
        "links": join(
            runs, _links, MOST_ROWS, ("fault", "mean load", "peak load", "packets dropped")
        ),
    }


def _links(run: Results, most: int) -> tables.Table:
    """The table of links with its faults among the figures, so that rows match between runs."""
    table = tables.links(link_loads(run), most)
    return table._replace(words=table.words[:1], numbers=(*table.words[1:], *table.numbers))
