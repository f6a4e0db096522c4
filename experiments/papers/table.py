"""Every experiment that `swanbed reproduce` knows. A new one is one file and one word here."""

from collections.abc import Sequence
from importlib import import_module

from experiments.papers.harness.model import Experiment
from experiments.papers.harness.programme import Chosen
from experiments.papers.harness.trace import Trace
from topos.errors import InputError
from topos.names import choice

_MODULES = {
    "swan": "fig2 fig3 fig4 fig10 fig11 fig12 fig13 fig14 fig15 fig16 fig17 fig18",
    "kuijia": "fig4 fig8 table2 table3 table4 fig10 fig11 fig12 fig13 fig14 fig16",
    "ted": "fig1 fig3 fig7 fig8 fig9 fig10 fig11 fig12",
}
# By the module's name, so that one experiment's imports cost the others nothing.
EXPERIMENTS = {
    f"{paper}-{module}": f"experiments.papers.{paper}.{module}"
    for paper, modules in _MODULES.items()
    for module in modules.split()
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
