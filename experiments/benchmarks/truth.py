"""How many emulations of random scenarios are called valid, and report something untrue."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from experiments.batch.job import Job, Row, key_of
from experiments.batch.runner import Batch
from experiments.batch.store import Store
from experiments.benchmarks.invariants import violations
from experiments.benchmarks.model import Metric
from experiments.benchmarks.random_scenarios import random_scenario
from experiments.output import say, warn
from experiments.play import RunRequest
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.simulation.run import simulate

RUNS = 100
FOLDER = Path("runs", "truth")
STEADY_S = (4.0, 5.0)


def wrong_and_valid(runs: int = RUNS, folder: Path = FOLDER) -> Iterator[Metric]:
    """Emulate random scenarios, and yield how many are valid, degraded, and wrong though either.

    It resumes from the runs in `folder`.
    """
    scenarios = [random_scenario(seed).with_emulation(clock="real") for seed in range(runs)]
    jobs = [
        Job(key_of("truth", seed), partial(_judged, each, str(seed)), each, keep_in="runs")
        for seed, each in enumerate(scenarios)
    ]
    store = Store(folder, "rows", "benchmark")
    with Batch(store, on_progress=lambda done, total: say(f"{done} of {total}")) as batch:
        batch.run(jobs)
    counts: Counter[str] = Counter()
    for row in (store.result(each.key) for each in jobs):
        counts[row["status"]] += 1
        if row["problems"]:
            counts[f"wrong and {row['status']}"] += 1
        for problem in row["problems"]:
            warn(f"{folder / row['folders'][0]} is {row['status']}, and {problem}")
    for outcome in ("valid", "degraded", "wrong and degraded", "wrong and valid"):
        yield Metric(f"of {runs} random emulations: {outcome}", counts[outcome], "runs")


def _judged(scenario: Scenario, name: str, folder: Path) -> Row:
    results = RunRequest(scenario=scenario, simulate=False).play(folder / name, illustrate=False)
    problems = violations(results) + _unlike_the_model(results)
    return {"status": results.summary["fidelity"]["verdict"], "problems": problems}


def _unlike_the_model(results: Results) -> list[str]:
    """Return a message for each class whose total UDP rate differs from the simulator's.

    One second has too few packets to compare flows. The invariants check their shares.
    """
    scenario = results.scenario
    if any(entry.protocol == "tcp" for entry in scenario.traffic):
        return []
    with tempfile.TemporaryDirectory() as scratch:
        model = simulate(scenario, Path(scratch)).throughput_mbps(*STEADY_S)
    packets, problems = results.throughput_mbps(*STEADY_S), []
    four_packets_mbps = 0.05 / results.summary["scale"]
    for cls in {entry.cls for entry in scenario.traffic}:
        in_class = np.array([entry.cls is cls for entry in scenario.traffic])
        found, modelled = packets[in_class].sum(), model[in_class].sum()
        if abs(found - modelled) > 0.1 * modelled + four_packets_mbps:
            problems.append(f"{cls} ended at {found:.0f} Mbit/s, and the model at {modelled:.0f}")
    return problems
