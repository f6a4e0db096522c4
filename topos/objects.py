"""Networks and demands from what a Python program holds: graphs, arrays and data frames."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from topos import names
from topos.errors import InputError
from topos.formats import numeric
from topos.formats.attributes import Graph
from topos.formats.series import stack
from topos.formats.source import Source
from topos.formats.tabular import delimited
from topos.formats.tabular.cells import split
from topos.formats.tabular.lists import lists_demands
from topos.load import load_series, load_topology
from topos.model import Flow, Matrices, Topology
from topos.options import DEFAULTS


def as_topology(network: Any) -> Topology:
    """A Topology, a networkx graph, or anything that `load_topology` takes, as a Topology."""
    if isinstance(network, Topology):
        return network
    if isinstance(network, str | os.PathLike):
        return load_topology(os.fspath(network))
    if not hasattr(network, "is_directed"):
        raise InputError(
            f"a network is a name, a file, a Topology or a networkx graph, not {network!r:.60}"
        )
    graph = Graph(Source(Path("graph")))
    for node, attributes in network.nodes(data=True):
        graph.node(str(node), attributes, "graph")
    for src, dst, attributes in network.edges(data=True):
        two_way, place = not network.is_directed(), f"graph: the edge {src} – {dst}"
        graph.link(str(src), str(dst), attributes, two_way, place)
    return graph.build(network.graph)


def as_matrices(demands: Any, topology: Topology) -> Matrices:
    """A file, an array, a data frame or `{(src, dst): Mbit/s}` as a series of matrices."""
    if isinstance(demands, Matrices):
        return demands
    if isinstance(demands, str | os.PathLike):
        return load_series(os.fspath(demands), topology)
    if isinstance(demands, Mapping):
        rates = _amounts(list(demands.values())).tolist()
        return stack([dict(zip((_flow(key, topology) for key in demands), rates, strict=True))])
    if hasattr(demands, "to_csv") and not _unlabelled(demands):
        grid = split(demands.to_csv(index=False), "the data frame", len)
        if not lists_demands(grid):
            grid = split(demands.to_csv(index_label=""), "the data frame", len)
        return delimited.series_in(grid, topology, Source(Path("the data frame")))
    array, sites = _amounts(demands), names.matrix_order(topology)
    if array.ndim not in (2, 3) or array.shape[-2:] != (len(sites),) * 2:
        n = len(sites)
        raise InputError(f"demands need the shape ({n}, {n}) or (steps, {n}, {n}): {array.shape}")
    table = array.reshape(-1, len(sites) ** 2)
    return numeric.as_series(table, sites, "the array", DEFAULTS, unit_known=True)


def _unlabelled(frame: Any) -> bool:
    return all(list(axis) == list(range(len(frame))) for axis in frame.axes)


def _amounts(values: Any) -> Any:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(
            f"demands are a file, an array, a data frame or a dict of Mbit/s, not {values!r:.60}"
        ) from None
    if not array.size or not ((array >= 0) & (array < np.inf)).all():
        raise InputError("demands must be one or more finite numbers of Mbit/s, each 0 or more")
    return array


def _flow(key: Any, topology: Topology) -> Flow:
    if not isinstance(key, tuple) or len(key) not in (2, 3):
        raise InputError(f"a demand's key is (src, dst) or (src, dst, class), not {key!r:.60}")
    src, dst = (names.site_or_host(str(end), topology) for end in key[:2])
    return names.flow(src, dst, names.traffic_class(str((*key, "elastic")[2])), topology)
