"""Every experiment that `swanbed reproduce` knows. A new one is one file and one line here."""

from collections.abc import Sequence
from importlib import import_module

from experiments.papers.harness.model import Experiment
from experiments.papers.harness.programme import Chosen
from experiments.papers.harness.trace import Trace
from topos.errors import InputError
from topos.names import choice

# By module, so that one experiment's imports cost the others nothing.
EXPERIMENTS = {
    "swan-fig2": "experiments.papers.swan.fig2",
    "swan-fig3": "experiments.papers.swan.fig3",
    "swan-fig4": "experiments.papers.swan.fig4",
    "swan-fig10": "experiments.papers.swan.fig10",
    "swan-fig11": "experiments.papers.swan.fig11",
    "swan-fig12": "experiments.papers.swan.fig12",
    "swan-fig13": "experiments.papers.swan.fig13",
    "swan-fig14": "experiments.papers.swan.fig14",
    "swan-fig15": "experiments.papers.swan.fig15",
    "swan-fig16": "experiments.papers.swan.fig16",
    "swan-fig17": "experiments.papers.swan.fig17",
    "swan-fig18": "experiments.papers.swan.fig18",
    "kuijia-fig4": "experiments.papers.kuijia.fig4",
    "kuijia-fig8": "experiments.papers.kuijia.fig8",
    "kuijia-table2": "experiments.papers.kuijia.table2",
    "kuijia-table3": "experiments.papers.kuijia.table3",
    "kuijia-table4": "experiments.papers.kuijia.table4",
    "kuijia-fig10": "experiments.papers.kuijia.fig10",
    "kuijia-fig11": "experiments.papers.kuijia.fig11",
    "kuijia-fig12": "experiments.papers.kuijia.fig12",
    "kuijia-fig13": "experiments.papers.kuijia.fig13",
    "kuijia-fig14": "experiments.papers.kuijia.fig14",
    "kuijia-fig16": "experiments.papers.kuijia.fig16",
    "ted-fig1": "experiments.papers.ted.fig1",
    "ted-fig3": "experiments.papers.ted.fig3",
    "ted-fig7": "experiments.papers.ted.fig7",
    "ted-fig8": "experiments.papers.ted.fig8",
    "ted-fig9": "experiments.papers.ted.fig9",
    "ted-fig10": "experiments.papers.ted.fig10",
    "ted-fig11": "experiments.papers.ted.fig11",
    "ted-fig12": "experiments.papers.ted.fig12",
}


def experiment_of(name: str) -> Experiment:
    """Import and return the experiment of this name. An unknown name raises InputError."""
    module = import_module(EXPERIMENTS[choice("experiment", name, EXPERIMENTS)])
    experiment: Experiment = module.EXPERIMENT
    return experiment


def choose(names: Sequence[str], trace: Trace | None) -> dict[str, Chosen]:
    """Return what to run, by its name in the scorecard. No `names` means every experiment.

    Named experiments use the trace in place of synthetic traffic. The whole scorecard has both.
    """
    named = {name: experiment_of(name) for name in names or EXPERIMENTS}
    traced = {
        name: Chosen(each, trace) for name, each in named.items() if trace and each.takes_trace
    }
    if trace and not traced:
        able = ", ".join(name for name in EXPERIMENTS if experiment_of(name).takes_trace)
        raise InputError(f"none of these experiments uses --traffic. Those that do are {able}")
    if not names:
        traced = {f"{name}-trace": each for name, each in traced.items()}
    return {name: Chosen(each) for name, each in named.items()} | traced
