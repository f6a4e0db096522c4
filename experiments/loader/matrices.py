"""Demand files in a scenario: one matrix or a series, thinned and scaled."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from controller.te.model import SolverError
from experiments.loader.demand import SHORTEST_STEP_S, read_each, replay
from experiments.loader.reading import DEMAND_KEYS, read_options
from experiments.loader.tree import Value
from experiments.scenario import Cycle
from topos import names, units
from topos.formats.series import evenly, stack
from topos.load import load_demands, load_series
from topos.model import Demands, Flow, Pair, Topology, TrafficClass
from topos.text import located, note
from topos.workloads import Floats, Matrices

Fields = Mapping[str, Value]

FILE_KEYS = ("matrix", "class", "pairs", "load", "total", *DEMAND_KEYS)
SERIES_KEYS = (*FILE_KEYS, "count", "each")
MOST_LOAD = 10


def read_matrix(fields: Fields, topology: Topology, base: Path | None) -> Demands:
    """Load the demands of a `file` item, cut to its `pairs` and scaled to `load` or `total`."""
    options, matrix = read_options(fields), _optional_integer(fields, "matrix", 0) or 0
    demands = fields["file"].read(lambda path: load_demands(path, topology, base, options, matrix))
    return _filtered_and_scaled(stack([demands]), fields, topology)[0]


def read_series(
    fields: Fields, topology: Topology, base: Path | None, duration_s: float
) -> dict[Flow, Cycle]:
    """Load the matrices of a `series` item that fit in the run, as a cycle for each flow."""
    options, first = read_options(fields), _optional_integer(fields, "matrix", 0) or 0
    count = _optional_integer(fields, "count", 1)
    series = fields["series"].read(lambda path: load_series(path, topology, base, options))
    if (last := first + (count or 1) - 1) >= len(series):
        fields["series"].fail(f"there is no matrix {last}: it holds {len(series)}, counted from 0")
    chosen = slice(first, first + count if count else None)
    lasts_s = None if series.lasts_s is None or "each" in fields else series.lasts_s[chosen]
    with located(fields["series"].place):
        series = Matrices(series.flows, series.mbps[chosen], series.step_s, lasts_s)
        series = evenly(series, fields["series"].place)
    each_s, mbps = read_each(fields, series.step_s), series.mbps
    if each_s < SHORTEST_STEP_S:
        fields["series"].fail(f"its matrices are only {each_s:g} s apart; give a longer `each`")
    used = mbps.any(axis=0)
    flows = tuple(series.flows[column] for column in np.flatnonzero(used))
    series = _filtered_and_scaled(Matrices(flows, mbps[:, used], each_s), fields, topology)
    played = max(1, math.ceil(duration_s / each_s - 1e-9))
    if played < len(series):
        note(
            fields["series"].place,
            f"the run ends after {played:,} of the {len(series):,} matrices; "
            "see `each`, `matrix` and `count`",
        )
    return replay(Matrices(series.flows, series.mbps[:played], each_s), each_s)


def _optional_integer(fields: Fields, key: str, least: int) -> int | None:
    if key not in fields:
        return None
    if (number := fields[key].integer()) < least:
        fields[key].fail(f"{key} must be {least} or more")
    return number


def _filtered_and_scaled(series: Matrices, fields: Fields, topology: Topology) -> Matrices:
    if "class" in fields:
        series = _in_class(series, fields["class"].read(names.traffic_class))
    if pairs := _optional_integer(fields, "pairs", 1):
        series = _largest(series, pairs, fields["pairs"].place)
    if "load" in fields and "total" in fields:
        fields["total"].fail("give `load` or `total`, not both")
    if (target := fields.get("load") or fields.get("total")) is None:
        return series
    totals = series.mbps.sum(axis=1)
    if not 1e-100 < totals.max() < math.inf:
        target.fail("there is no demand to scale: the matrix is empty")
    if "total" in fields:
        return series.scaled(target.read(units.rate_mbps) / totals.max())
    if not 0 < (load := target.read(units.number)) <= MOST_LOAD:
        target.fail(f"load must be above 0 and at most {MOST_LOAD:.0%}; write it as 80% or 0.8")
    return series.scaled(load / _utilisation(series[int(totals.argmax())], topology, target))


def _in_class(series: Matrices, cls: TrafficClass) -> Matrices:
    pairs, mbps = _by_pair(series)
    return Matrices(tuple(Flow(*pair, cls) for pair in pairs), mbps, series.step_s)


def _by_pair(series: Matrices) -> tuple[list[Pair], Floats]:
    column: dict[Pair, int] = {}
    columns = [column.setdefault(flow.pair, len(column)) for flow in series.flows]
    mbps = np.zeros((len(series), len(column)))
    np.add.at(mbps.T, np.array(columns, dtype=np.intp), series.mbps.T)
    return list(column), mbps


def _largest(series: Matrices, count: int, place: str) -> Matrices:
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


def _utilisation(demands: Demands, topology: Topology, load: Value) -> float:
    from controller.te.allocators.optimal import optimal_utilisation

    if not topology.links:
        load.fail(f"{topology.name} has no link to load")
    # Files count in any unit, and the solver is most exact near the size of a link.
    factor = max(link.capacity_mbps for link in topology.links) / max(demands.values())
    try:
        return optimal_utilisation(topology, {f: d * factor for f, d in demands.items()}) / factor
    except SolverError as error:
        load.fail(f"the load cannot be computed: {error}; give `total` instead")
