"""`solve`, `plan` and `evaluate` from Python, with results that show as tables."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controller.planning import planner
from controller.te import plugins, schemes
from controller.te.feasibility import link_loads
from controller.te.model import Allocation, Problem, Settings, rates
from controller.te.serial import Solution, settings_of
from experiments import extras, shown
from experiments.evaluation import synthetic
from experiments.evaluation.run import Evaluation, run_study
from experiments.evaluation.study import (
    USUAL_SCHEMES,
    Model,
    Options,
    check_size,
    chosen_matrices,
    study_of,
)
from experiments.planning import planned, solved
from topos.errors import InputError
from topos.failures import USUAL_PROBABILITY
from topos.model import Flow, Matrices, Pair
from topos.objects import as_matrices, as_topology

if TYPE_CHECKING:
    import pandas as pd

Rows = list[dict[str, object]]


class _Table:
    def rows(self) -> Rows:
        raise NotImplementedError

    def title(self) -> str:
        raise NotImplementedError

    @property
    def frame(self) -> "pd.DataFrame":
        """The rows as a pandas table."""
        extras.require("pandas", "`frame` needs pandas")
        import pandas as pd

        return pd.DataFrame(self.rows())

    def __repr__(self) -> str:
        return shown.as_text(self.title(), self.rows())

    def _repr_html_(self) -> str:
        return shown.as_html(self.title(), self.rows())


@dataclass(frozen=True, repr=False)
class Solved(_Table, Solution):
    """An `allocation`, with its `topology`, `demands` and `settings`."""

    @property
    def rates(self) -> dict[Flow, float]:
        """Each flow's Mbit/s."""
        return rates(self.allocation)

    @property
    def utilisation(self) -> dict[Pair, float]:
        """Each link's load over its capacity."""
        loads = link_loads(self.topology, self.allocation)
        return {link.pair: loads[link.pair] / link.capacity_mbps for link in self.topology.links}

    def title(self) -> str:
        """The totals, in a line."""
        return (
            f"Allocated {sum(self.rates.values()):,.6g} of {sum(self.demands.values()):,.6g} Mbit/s"
        )

    def rows(self) -> Rows:
        """A row for each tunnel that carries traffic."""
        return _tunnel_rows(self.allocation)


@dataclass(frozen=True, repr=False)
class Planned(_Table):
    """A staged update. `steps` are its configurations, and `lowered` the flows held down."""

    steps: list[Allocation]
    lowered: Mapping[Flow, float]

    def title(self) -> str:
        """The size of the plan, in a line."""
        return f"{len(self.steps)} configurations, with {len(self.lowered)} flows lowered"

    def rows(self) -> Rows:
        """A row for each configuration and each tunnel that carries traffic in it."""
        return [
            {"step": n} | row for n, step in enumerate(self.steps) for row in _tunnel_rows(step)
        ]


def solve(
    network: Any,
    demands: Any,
    scheme: Any = "swan",
    *,
    matrix: int = 0,
    time_limit_s: float | None = None,
    **settings: Any,
) -> Solved:
    """Compute one allocation, for number `matrix` of the demands, with any `settings`.

    `time_limit_s` is for the tunnels and the allocation together: by default 60, or more if large.
    The result has the `allocation`, each flow's `rates`, each link's `utilisation` and a `frame`.
    """
    planner.reread_schemes()
    given = settings_of(Settings, {**settings, "scheme": plugins.name_for(scheme)})
    topology = as_topology(network)
    chosen = schemes.in_effect(schemes.with_own_paths(given, topology))
    if not 0 <= matrix < len(series := as_matrices(demands, topology)):
        raise InputError(f"there is no matrix {matrix}: the demands have {len(series)}")
    problem = Problem(topology, series[matrix], {}, chosen)
    return Solved(topology, problem.demands, solved(problem, time_limit_s).allocation, chosen)


def plan(
    before: Solution,
    after: Solution,
    *,
    scratch: float | None = None,
    max_steps: int | None = None,
    rule_limit: int | None = None,
    rule_scratch: float | None = None,
) -> Planned:
    """Plan the staged update between two results of `solve`. None takes a setting from those.

    The result has the `steps`, the flows that are `lowered`, and a `frame`.
    """
    if not isinstance(before, Solution) or not isinstance(after, Solution):
        raise InputError("plan takes two results of swanbed.solve")
    given = {"scratch": scratch, "rule_limit": rule_limit, "rule_scratch": rule_scratch}
    update = planned([("before", before), ("after", after)], given, max_steps).update
    return Planned(list(update.steps), update.lowered)


def evaluate(
    network: Any,
    demands: Any = None,
    schemes: Any = USUAL_SCHEMES,
    *,
    loads: float | Sequence[float] = (1.0,),
    failures: str = "none",
    reaction: str = "rescale",
    sees: str = "actual",
    out: str | os.PathLike[str] | None = None,
    matrices: int | str | range | None = None,
    as_installed: bool = False,
    optimum: str | None = None,
    model: str | None = None,
    utilisation: float | None = None,
    failure_probability: float = USUAL_PROBABILITY,
    time_limit_s: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    **settings: Any,
) -> Evaluation:
    """Score each scheme on each matrix, load and failure, and write a table and a report.

    `schemes` is one, a list, or a dict by label. With no `demands`, ten `matrices` of a `model`
    are made, at an optimal `utilisation` of 0.6. `matrices` is a count, or the range to score.
    `settings` are for every scheme. The result has a `summary`, a `folder` and the `cases`, and its
    `scenario(row)` is a case for `run`.
    """
    planner.reread_schemes()
    topology = as_topology(network)
    first, stop = chosen_matrices(matrices)
    schemes = schemes if isinstance(schemes, list | tuple | Mapping) else [schemes]
    loads = [loads] if isinstance(loads, int | float) else list(loads)
    stop = (stop or first + 10) if demands is None else stop
    count = stop - first if demands is None and stop else 1  # a file has at least that
    check_size(topology, failures, len(schemes), count, len(set(loads)), failure_probability)
    made = None
    if demands is None:
        made = Model(model or "gravity", 0.6 if utilisation is None else utilisation)
        seed = settings_of(Settings, settings).seed
        series = synthetic.matrices(topology, made.name, first + count, made.utilisation, seed)
    elif model is not None or utilisation is not None:
        raise InputError("a model and a utilisation make demands, so they do not go with your own")
    elif first >= len(series := as_matrices(demands, topology)):
        raise InputError(f"there is no matrix {first}: the demands have {len(series)}")
    series = Matrices(series.flows, series.mbps[:stop], series.step_s)
    how = reaction, sees, as_installed, optimum, time_limit_s
    options = Options(loads, failures, failure_probability, *how, settings)
    study = study_of(topology, series, first, made, schemes, options)
    return run_study(study, None if out is None else Path(out), scheduler, workers, on_progress)


def _tunnel_rows(allocation: Allocation) -> Rows:
    return [
        {**flow.to_json(), "tunnel": " → ".join(path), "rate_mbps": mbps}
        for flow, tunnels in allocation.items()
        for path, mbps in tunnels.items()
        if mbps > 0
    ]
