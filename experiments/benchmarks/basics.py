"""One allocation, and the start of the command line."""

import subprocess
import sys
from collections.abc import Iterator

from controller.te.model import Problem, Settings
from controller.te.schemes import find_tunnels, solve
from experiments import extras
from experiments.benchmarks.model import Row, median_s
from experiments.benchmarks.networks import CLASSES
from experiments.output import warn
from topos.load import load_topology
from topos.traffic import gravity

TOTAL_MBPS = 20_000  # more than G-Scale can carry, so that every round of fairness has work


def allocation() -> Iterator[Row]:
    """Yield the median time of one allocation on G-Scale, beside the cvxpy reference's."""
    topology = load_topology("gscale")
    problems = []
    for seed in range(5):
        demands = gravity(topology, TOTAL_MBPS, seed, CLASSES)
        tunnels = find_tunnels(topology, sorted({flow.pair for flow in demands}), Settings())
        problems.append(Problem(topology, demands, tunnels))
    reference_s = None
    if extras.obtain("reference"):
        from controller.te.allocators import swan_reference

        reference_s = median_s(swan_reference.allocate, problems)
    else:
        warn(extras.how_to_install("reference", "the allocation's baseline needs cvxpy"))
    ours_s = median_s(solve, problems * 3)
    yield Row("G-Scale, 396 flows", ours_s, "s", "cvxpy reference", reference_s)


def start_up() -> Iterator[Row]:
    """Yield the median time of `swanbed --help`, beside that of starting Python alone."""

    def start(arguments: list[str]) -> None:
        subprocess.run(
            [sys.executable, "-P", *arguments], capture_output=True, check=True, timeout=60
        )

    help_s = median_s(start, [["-m", "swanbed", "--help"]] * 9)
    yield Row("swanbed --help", help_s, "s", "Python alone", median_s(start, [["-c", ""]] * 9))
