"""What `solve` and `run` say about an allocation's settings, in each one's own options."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from controller.te import schemes
from controller.te.allocators.fairness import MOST_FLOWS_IN_ROUNDS, fairness_of
from controller.te.held_back import held_back
from controller.te.model import Allocation, Problem, SolverError
from controller.te.watch import watched
from experiments.output import say, warn
from topos.model import Pair

if TYPE_CHECKING:
    from experiments.scenario import Scenario

Spelling = Callable[[Mapping[str, object]], str]

LIMIT_S = 10.0
"""Advice that takes longer than this is not given."""


def as_options(settings: Mapping[str, object]) -> str:
    """The settings as `solve` takes them."""
    return " ".join(f"--{key.replace('_', '-')} {value}" for key, value in settings.items())


def as_assignments(settings: Mapping[str, object]) -> str:
    """The settings as `run` takes them."""
    return " ".join(f"--set control.{key}={value}" for key, value in settings.items())


def on_fairness(problem: Problem, spell: Spelling) -> None:
    """Say so if the problem's size has chosen link prices in place of SWAN's rounds."""
    chosen = problem.settings.fairness == "auto" and fairness_of(problem) == "prices"
    if chosen and schemes.scheme_of(problem.settings).seeks == "throughput":
        say(
            f"There are over {MOST_FLOWS_IN_ROUNDS:,} flows, so capacity is shared by link prices. "
            f"For SWAN's rounds, which are slower, give {spell({'fairness': 'approx'})}."
        )


def on_tunnels(
    problem: Problem,
    allocation: Allocation,
    spell: Spelling,
    used: Mapping[Pair, float] | None = None,
) -> None:
    """Warn if other tunnels would do much better, and say how to ask for them."""
    with watched(LIMIT_S):
        found = held_back(problem, allocation, used)
    if found is not None:
        warn(
            f"the tunnels, and not the network, hold this allocation back: {found.cost}. "
            f"Try {spell(found.remedy)}"
        )


def before_run(scenario: "Scenario") -> None:
    """Print the advice for the moment of most demand, on the network with no failure."""
    from experiments.emulation.preview import preview, problem_of  # `solve` needs no scenarios

    if schemes.scheme_of(scenario.control).seeks is None:
        return
    problem = problem_of(scenario, scenario.busiest_demands())
    on_fairness(problem, as_assignments)
    try:
        with watched(LIMIT_S):
            problem, allocation = preview(problem)
    except SolverError:  # the run has more time, and reports its own failure
        return
    on_tunnels(problem, allocation, as_assignments)
