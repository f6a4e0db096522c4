"""How many emulations of random scenarios are called valid, and report something untrue."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.benchmarks.invariants import violations
from experiments.benchmarks.model import Row
from experiments.benchmarks.random_scenarios import random_scenario
from experiments.output import stderr, warn
from experiments.report.reading import is_complete
from experiments.results import Results, read_summary
from experiments.scenario import Scenario
from experiments.simulation.run import simulate
from topos.errors import InputError

RUNS = 100
FOLDER = Path("runs", "truth")
STEADY_S = (4.0, 5.0)


def wrong_and_valid(runs: int = RUNS, folder: Path = FOLDER) -> Iterator[Row]:
    """Emulate random scenarios, and yield how many are valid, degraded, and wrong though either.

    Runs that are in `folder` already are kept, so the benchmark resumes where it stopped.
    """
    counts: Counter[str] = Counter()
    for seed in range(runs):
        results = _emulated(random_scenario(seed), folder / str(seed))
        verdict = results.summary["fidelity"]["verdict"]
        problems = violations(results) + _unlike_the_model(results)
        counts.update([verdict, *[f"wrong and {verdict}"] * bool(problems)])
        stderr().print(f"{seed + 1} of {runs}: {verdict}")
        for problem in problems:
            warn(f"{results.folder} is {verdict}, and {problem}")
    for outcome in ("valid", "degraded", "wrong and degraded", "wrong and valid"):
        yield Row(f"of {runs} random emulations: {outcome}", counts[outcome], "runs")


def _emulated(scenario: Scenario, out: Path) -> Results:
    from experiments.emulation.run import run_scenario  # Linux only

    try:
        if read_summary(out)["flows"] and is_complete(Results(out)):
            return Results(out)
    except InputError:
        pass
    shutil.rmtree(out, ignore_errors=True)  # what an interrupted start left
    return run_scenario(scenario.with_emulation(clock="real"), out, illustrate=False)


def _unlike_the_model(results: Results) -> list[str]:
    """Return a message for each class whose total UDP rate differs from the simulator's.

    One second has too few packets to compare flows. The invariants check their shares.
    """
    scenario = results.scenario
    if any(entry.protocol == "tcp" for entry in scenario.traffic):
        return []
    with tempfile.TemporaryDirectory() as scratch:
        model = simulate(scenario, Path(scratch), illustrate=False).throughput_mbps(*STEADY_S)
    packets, problems = results.throughput_mbps(*STEADY_S), []
    for cls in {entry.cls for entry in scenario.traffic}:
        in_class = np.array([entry.cls is cls for entry in scenario.traffic])
        emulated_mbps, simulated_mbps = packets[in_class].sum(), model[in_class].sum()
        if (
            abs(emulated_mbps - simulated_mbps)
            > 0.1 * simulated_mbps + 0.05 / results.summary["scale"]
        ):  # or four packets
            problems.append(
                f"{cls} ended at {emulated_mbps:.0f} Mbit/s, and the model at {simulated_mbps:.0f}"
            )
    return problems
