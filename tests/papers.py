"""Run the papers' experiments without the command."""

from experiments.batch.runner import Batch
from experiments.batch.store import Store
from experiments.papers.harness.run import measured, run_experiment
from experiments.papers.table import experiment_of


def batch_for(lab):
    return Batch(Store(lab.folder.parent, "cells", "reproduce"), workers=1)


def trial_of(experiment, lab):
    with batch_for(lab) as batch:
        [(_, trial)] = measured(experiment, [lab], batch)
    return trial


def entry_of(lab):
    """The scorecard's entry for one repeat of the experiment that the lab's folder is named for."""
    with batch_for(lab) as batch:
        return run_experiment(experiment_of(lab.folder.name), lab, batch, 1)
