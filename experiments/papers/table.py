"""Every experiment that `swanbed reproduce` knows. A new one is one file and one word here."""

from collections.abc import Sequence
from pkgutil import resolve_name

from experiments.papers.harness.model import Experiment
from experiments.papers.harness.programme import Chosen
from experiments.papers.harness.trace import Trace
from topos.errors import InputError
from topos.names import choice

# By name, so that one experiment's imports cost the others nothing. Two that share their runs'
# code share a module too, as `module:NAME`.
_PLACES = {
    "swan": "fig2 fig3 fig4 fig10 fig11 fig12 fig13 fig14 fig15 fig16 fig17 fig18",
    "kuijia": "fig4 fig8 example:TABLE2 example:TABLE3 table4 benefit:FIG10 benefit:FIG11 "
    "overhead:FIG12 overhead:FIG13 fig14 fig16",
    "ted": "fig1 fig3 fig7 fig8 fig9 fig10 fig11 fig12 packets",
}
EXPERIMENTS = {
    f"{paper}-{name.lower() or module}": f"{__package__}.{paper}.{module}:{name or 'EXPERIMENT'}"
    for paper, places in _PLACES.items()
    for module, _, name in (place.partition(":") for place in places.split())
}


def experiment_of(name: str) -> Experiment:
    """Import and return the experiment of this name. An unknown name raises InputError."""
    experiment: Experiment = resolve_name(EXPERIMENTS[choice("experiment", name, EXPERIMENTS)])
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
