"""`swanbed evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from swanbed.cli.arguments import (
    AsJson,
    Columns,
    DecimalMark,
    DefaultCapacity,
    DelayUnit,
    Encoding,
    Format,
    Net,
    RateUnit,
    Sheet,
    read_quantity,
    reading_settings,
)
from topos import units

if TYPE_CHECKING:
    from topos.model import Topology
    from topos.options import ReadOptions
    from topos.workloads import Matrices

Text = str | None


def evaluate(
    net: Net,
    demands: Annotated[
        Text, Argument(metavar="[DEMANDS]", help="A series of matrices. [default: made by --model]")
    ] = None,
    schemes: Annotated[
        list[str] | None,
        Option(
            "--scheme",
            metavar="NAME",
            help="A name or FILE.py, with any settings as in swan,tunnels=4. Repeatable. "
            "[default: swan, ted, smore, ecmp, shortest-path]",
        ),
    ] = None,
    load: Annotated[str, Option(metavar="LIST", help="Factors on every demand, as 0.5,1,2.")] = "1",
    failures: Annotated[
        str, Option(metavar="WHICH", help="none, single, double, or likely:P for those over P.")
    ] = "none",
    reaction: Annotated[
        str, Option(metavar="KIND", help="none, rescale, kuijia, resplit or reallocate.")
    ] = "rescale",
    sees: Annotated[
        str, Option(metavar="WHAT", help="What a scheme is told: actual, previous, mean:N, peak:N.")
    ] = "actual",
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A new folder, or one to resume.")
    ] = None,
    matrices: Annotated[
        int | None, Option(metavar="N", min=1, help="How many. [default: all, or 10 of a model]")
    ] = None,
    model: Annotated[
        Text, Option(metavar="NAME", help="With no DEMANDS: gravity (default), uniform or bimodal.")
    ] = None,
    utilisation: Annotated[
        Text, Option(metavar="U", help="Of the best routing of a model's matrices. [default: 0.6]")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="For the model and random paths.")] = 0,
    failure_probability: Annotated[
        str, Option(metavar="P", help="That a link is down, unless the network's file says.")
    ] = "0.001",
    time_limit: Annotated[str, Option(metavar="TIME", help="For each allocation.")] = "60s",
    case: Annotated[
        list[int] | None,
        Option(metavar="ROW", min=0, help="Write this row of cases.csv, from 0, as a scenario."),
    ] = None,
    scheduler: Annotated[Text, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="[default: every core, for a large grid]")
    ] = None,
    file_format: Format = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    rate_unit: RateUnit = None,
    default_capacity: DefaultCapacity = None,
    sheet: Sheet = None,
    delay_unit: DelayUnit = None,
    columns: Columns = None,
    demands_format: Annotated[Text, Option(metavar="NAME", help="For DEMANDS alone.")] = None,
    demands_unit: Annotated[Text, Option(metavar="UNIT", help="For DEMANDS alone.")] = None,
    demands_sheet: Annotated[Text, Option(metavar="NAME", help="For DEMANDS alone.")] = None,
    demands_columns: Annotated[Text, Option(metavar="LIST", help="For DEMANDS alone.")] = None,
    as_json: AsJson = False,
) -> None:
    """Compare schemes over many matrices, loads and failures."""
    from experiments.evaluation.study import USUAL_SCHEMES, check_size
    from experiments.loader.reading import from_command_line
    from swanbed import notebook
    from swanbed.display import evaluation as display
    from swanbed.display.terminal import progress
    from topos.load import load_series, load_topology, with_demands
    from topos.text import located

    with located("--load"):
        loads = [units.number(text) for text in load.split(",")]
    with located("--failure-probability"):
        chance = units.number(failure_probability)
    with located("--time-limit"):
        limit_s = units.time_s(time_limit)
    level = read_quantity("--utilisation", utilisation, units.number)
    both = reading_settings(file_format, encoding, decimal, rate_unit, default_capacity, sheet)
    for_network = from_command_line(both | {"--delay-unit": delay_unit, "--columns": columns})
    flags = (f"--demands-{name}" for name in ("format", "unit", "sheet", "columns"))
    own = dict(
        zip(flags, (demands_format, demands_unit, demands_sheet, demands_columns), strict=True)
    )
    arms = schemes or USUAL_SCHEMES

    def read(network: "Topology", options: "ReadOptions") -> "Matrices":
        check_size(network, failures, sees, len(arms), 1, len(set(loads)), chance)
        return load_series(str(demands), network, None, options)

    if demands is None:
        topology, series = load_topology(net, None, for_network), None
    else:
        topology, series = with_demands(net, read, (for_network, from_command_line(both | own)))
    with progress("jobs") as on_progress:
        found = notebook.evaluate(
            topology,
            series,
            arms,
            loads=loads,
            failures=failures,
            reaction=reaction,
            sees=sees,
            out=out,
            matrices=matrices,
            model=model,
            utilisation=level,
            failure_probability=chance,
            time_limit_s=limit_s,
            workers=workers,
            scheduler=scheduler,
            on_progress=on_progress,
            seed=seed,
        )
    display.show(found, [found.write_scenario(row) for row in case or ()], as_json)
