"""Time and memory of paths and one allocation, from 10 to 100 sites."""

import multiprocessing
import resource
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from controller.te.schemes import solve
from experiments.benchmarks.model import Row, timed
from experiments.benchmarks.networks import cases, loaded, regular, routed

SIZES = (10, 20, 40, 70, 100)


def growth() -> Iterator[Row]:
    """Yield the time and peak memory to find tunnels and allocate, at each of `SIZES`."""
    # A process for each case, forked from a small one, so that its peak is its own.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for sites in SIZES:
            costs = [pool.submit(_cost, sites, *case).result(600) for case in cases(seeds=2)]
            seconds, megabytes = zip(*costs, strict=True)
            work = f"paths and SWAN, {sites} sites"
            yield Row(f"{work}: median time", statistics.median(seconds))
            yield Row(f"{work}: worst time", max(seconds))
            yield Row(f"{work}: most memory", max(megabytes), "MB")


def _cost(sites: int, load: float, seed: int) -> tuple[float, float]:
    problem = loaded(regular(sites, seed), load, seed)
    seconds, _ = timed(lambda: solve(routed(problem)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)
