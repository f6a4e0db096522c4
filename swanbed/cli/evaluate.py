"""`swanbed evaluate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from swanbed.cli.arguments import AS_JSON, Net, ReadingBoth, option
from topos import units
from topos.model import Topology
from topos.text import located

if TYPE_CHECKING:
    from topos.model import Matrices
    from topos.options import ReadOptions


@dataclass(frozen=True)
class StudyOptions:
    """The options that go to `swanbed.evaluate` as they are, under its names for them."""

    failures: str = option(
        "WHICH",
        "none, single, double, groups, sites, or likely:P for those over P. Several with commas.",
        "none",
    )
    reaction: str = option("KIND", "none, rescale, kuijia, resplit or reallocate.", "rescale")
    sees: str = option("WHAT", "What a scheme is told: actual, previous, mean:N, peak:N.", "actual")
    out: Path | None = option("DIR", "A new folder, or one to resume.")
    matrices: str | None = option(
        "N", "How many, or a range to score, as 1440:2016. [default: all, or 10 of a model]"
    )
    as_installed: bool = option("--as-installed", "With slots and backup tunnels, as in a run.")
    optimum: str | None = option(
        "WHICH", "For which cases: all, intact or none. [default: all, up to 60 sites]"
    )
    model: str | None = option("NAME", "With no DEMANDS: gravity (default), uniform or bimodal.")
    utilisation: float | None = option(
        "--utilisation U",
        "Of the best routing of a model's matrices. [default: 0.6]",
        parse=units.number,
    )
    seed: int = option("N", "For the model and random paths.", 0, min=0)
    failure_probability: float = option(
        "--failure-probability P",
        "That a link is down, unless the network's file says.",
        0.001,
        parse=units.number,
    )
    time_limit_s: float | None = option(
        "--time-limit TIME",
        "CPU for each allocation. [default: 60s, more if large]",
        parse=units.time_s,
    )
    paths: str | None = option(
        "NAME", "How tunnels are found, or a FILE of them. [default: each scheme's]"
    )
    scheduler: str | None = option("ADDRESS", "A Dask scheduler.")
    workers: int | None = option("N", "[default: every core, for a large grid]", min=1)


def evaluate(
    net: Net,
    demands: Annotated[
        str | None,
        Argument(metavar="[DEMANDS]", help="A series of matrices. [default: made by --model]"),
    ] = None,
    *,
    schemes: list[str] | None = option(
        "--scheme NAME",
        "A name or FILE.py, with any settings as in swan,tunnels=4. Repeatable. "
        "[default: swan, ted, smore, ecmp, shortest-path]",
    ),
    load: str = option("LIST", "Factors on every demand, as 0.5,1,2.", "1"),
    study: StudyOptions,
    case: list[int] | None = option(
        "ROW", "Write this row of cases.csv, from 0, as a scenario.", min=0
    ),
    reading: ReadingBoth,
    as_json: bool = AS_JSON,
) -> None:
    """Compare schemes over many matrices, loads and failures."""
    with located("--load"):
        loads = [units.number(text) for text in load.split(",")]
    from experiments.evaluation.study import USUAL_SCHEMES, check_size
    from swanbed import notebook
    from swanbed.display import evaluation as display
    from swanbed.display.terminal import progress
    from topos.load import load_series, load_topology, with_demands

    arms = schemes or USUAL_SCHEMES

    def read(network: Topology, options: "ReadOptions") -> "Matrices":
        sizes = len(arms), 1, len(set(loads))
        check_size(network, study.failures, *sizes, study.failure_probability)
        return load_series(str(demands), network, None, options)

    if demands is None:
        topology, series = load_topology(net, None, reading.of_network()), None
    else:
        topology, series = with_demands(net, read, (reading.of_network(), reading.of_demands()))
    with progress("jobs") as on_progress:
        found = notebook.evaluate(
            topology, series, arms, loads=loads, on_progress=on_progress, **vars(study)
        )
    display.show(found, [found.write_scenario(row) for row in case or ()], as_json)
