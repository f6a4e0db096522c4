"""`swanbed solve`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Argument

from experiments.garbage import collecting_seldom
from experiments.output import warn
from swanbed.cli.arguments import AS_JSON, SCRATCH, Net, ReadingBoth, option, read_duration
from topos import units


@dataclass(frozen=True)
class SchemeOptions:
    """The fields of `Settings` that have an option. None leaves one at its default."""

    scheme: str | None = option("NAME", "A name or FILE.py, as teavar,beta=0.9. [default: swan]")
    paths: str | None = option(
        "NAME", "How tunnels are found, or a FILE of them. [default: the scheme's]"
    )
    tunnels: int | None = option("K", "Tunnels for each pair. [default: the scheme's]")
    fairness: str | None = option(
        "KIND", "approx, binned, prices or exact max-min, or none (most traffic). [default: auto]"
    )
    scratch: float | None = SCRATCH
    alpha: float | None = option(
        "--alpha A", "How much rates grow in each round of fairness.", parse=units.number
    )
    unit_mbps: float | None = option(
        "--unit RATE", "The first round's rate, as 10Mbps. [default: fitted]", parse=units.rate_mbps
    )
    rule_limit: int | None = option("N", "The tunnels that a switch can hold. [default: any]")
    rule_scratch: float | None = option(
        "--rule-scratch L",
        "The share of that kept free for updates. [default: 10%]",
        parse=units.number,
    )
    ffc_failures: int | None = option("K", "The link failures that ffc withstands. [default: 1]")
    selection: str | None = option(
        "KIND", "How ted meets a rule limit: hardnop (default) or program."
    )
    selection_timeout_s: float | None = option(
        "--selection-timeout TIME", "How long program may take. [default: 20s]", parse=units.time_s
    )
    seed: int | None = option("N", "For valiant and raecke paths. [default: 0]")


def solve(
    net: Net,
    demands: Annotated[str, Argument(metavar="DEMANDS", help="A demand file, or a folder.")],
    *,
    matrix: int = option("I", "Which matrix of a series, counting from 0.", 0, min=0),
    options: SchemeOptions,
    time_limit_s: float | None = option(
        "--time-limit TIME",
        "For tunnels and solving. [default: 60s, more if large]",
        parse=read_duration,
    ),
    reading: ReadingBoth,
    as_json: bool = AS_JSON,
) -> None:
    """Compute one allocation."""
    how = reading.of_network(), reading.of_demands()
    from controller.te.feasibility import link_loads
    from controller.te.model import Problem, Settings
    from controller.te.schemes import in_effect, with_own_paths
    from controller.te.serial import settings_of
    from experiments.planning import solved
    from swanbed.cli import advice
    from swanbed.display import allocation as display
    from topos.load import load_demands, with_demands

    given = {name: value for name, value in vars(options).items() if value is not None}
    settings = settings_of(Settings, given)
    in_effect(settings)  # refuses a bad one before a file is read
    with collecting_seldom():
        topology, wanted = with_demands(
            net, lambda network, its: load_demands(demands, network, None, its, matrix), how
        )
        settings = in_effect(with_own_paths(settings, topology))
        if not wanted:
            warn(f"matrix {matrix} of {demands} is empty")
        large = len(wanted) > display.MOST_LISTED and settings.rule_limit is None
        sparse = large and settings.scheme == "swan"
        problem = Problem(topology, wanted, {}, settings, sparse=sparse)
        advice.on_fairness(problem, advice.as_options)
        with display.progress() as listener:
            answer = solved(problem, time_limit_s, listener, with_price=settings.scheme == "ffc")
        loads = link_loads(topology, answer.allocation)
        display.show(answer, loads, as_json)
        advice.on_tunnels(answer.problem, answer.allocation, advice.as_options, loads)
