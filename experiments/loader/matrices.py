"""What a scenario does to a file's matrices before it plays them."""

import numpy as np

from controller.te.model import SolverError
from topos.errors import InputError
from topos.model import Demands, Flow, Pair, Topology, TrafficClass
from topos.text import note
from topos.workloads import Floats, Matrices


def in_class(series: Matrices, cls: TrafficClass) -> Matrices:
    """The same demand, all in one class."""
    pairs, mbps = _by_pair(series)
    return Matrices(tuple(Flow(*pair, cls) for pair in pairs), mbps, series.step_s)


def _by_pair(series: Matrices) -> tuple[list[Pair], Floats]:
    column: dict[Pair, int] = {}
    columns = [column.setdefault(flow.pair, len(column)) for flow in series.flows]
    mbps = np.zeros((len(series), len(column)))
    np.add.at(mbps.T, np.array(columns, dtype=np.intp), series.mbps.T)
    return list(column), mbps


def largest(series: Matrices, count: int, place: str) -> Matrices:
    """The pairs that send most over the whole series."""
    pairs, mbps = _by_pair(series)
    if len(pairs) <= count:
        return series
    sums = mbps.sum(axis=0)
    largest = np.argsort(-sums, kind="stable")[:count]
    share = sums[largest].sum() / (sums.sum() or 1)
    note(place, f"keeping {count:,} of {len(pairs):,} pairs, with {share:.0%} of the demand")
    kept = {pairs[index] for index in largest}
    columns = [index for index, flow in enumerate(series.flows) if flow.pair in kept]
    return Matrices(tuple(series.flows[i] for i in columns), series.mbps[:, columns], series.step_s)


def load(demands: Demands, topology: Topology) -> float:
    """The utilisation of the busiest link under the best routing."""
    from controller.te.allocators.optimal import optimal_utilisation

    if not topology.links:
        raise InputError(f"{topology.name} has no link to load")
    # Files count in any unit, and the solver is most exact near the size of a link.
    factor = max(link.capacity_mbps for link in topology.links) / max(demands.values())
    try:
        return optimal_utilisation(topology, {f: d * factor for f, d in demands.items()}) / factor
    except SolverError as error:
        raise InputError(f"the load cannot be computed: {error}; give `total` instead") from None
