"""Run a command's experiments one after another, and keep its scorecard up to date."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from experiments.papers.harness import resume, scorecard
from experiments.papers.harness.executor import METHOD
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Experiment
from experiments.papers.harness.phrases import Card
from experiments.papers.harness.run import run_experiment
from experiments.papers.harness.trace import Trace


class Chosen(NamedTuple):
    """An experiment to run, and the trace to run it on, if any."""

    experiment: Experiment
    trace: Trace | None = None


def fill(card: Card, chosen: Mapping[str, Chosen], lab: Lab, repeats: int | None) -> None:
    """Run the experiments into `card`, each in a folder of its name under the lab's.

    The scorecard is written after each one, so that a kill leaves what is done.
    """
    stored = scorecard.stored(lab.folder)
    inherited = resume.inherited(stored)
    card["experiments"] += inherited.values()
    due = {name: each for name, each in chosen.items() if name not in inherited}
    if stored and stored.get("method") != METHOD:
        for name in due:
            resume.set_aside(lab.folder / name)
    elif stored:
        card["started"], card["seconds"] = stored["started"], stored["seconds"]
    began = time.monotonic() - card["seconds"]

    def write() -> None:
        card["seconds"] = round(time.monotonic() - began, 1)
        card["cells"] = {"ran": len(lab.bench.ran), "skipped": len(lab.bench.skipped)}
        scorecard.write(card, lab.folder)

    try:
        for name, (experiment, trace) in due.items():
            write()
            lab.say(f"{name}: {experiment.shows}")
            own = replace(lab, folder=lab.folder / name, runs=[], trace=trace)
            count = repeats or (1 if lab.quick else experiment.repeats)
            card["experiments"].append(done := run_experiment(name, experiment, own, count))
            if done["error"] is not None:
                lab.say(f"  failed: {done['error']}")
        card["complete"] = True
    finally:
        write()
