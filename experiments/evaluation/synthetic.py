"""Matrices for an evaluation that is given none."""

from collections.abc import Callable
from itertools import product

import numpy as np

from controller.te.allocators.optimum import optimal_utilisation
from controller.te.solver.graph import Graph
from topos import names
from topos.errors import InputError
from topos.formats.series import STEP_S, check_size
from topos.model import Flow, Matrices, Topology
from topos.traffic import gravity
from topos.workloads import Floats

Model = Callable[[Topology, list[Flow], np.random.Generator], Floats]

ELEPHANTS = 0.2
"""The share of the pairs that are large in a bimodal matrix."""


def _gravity(topology: Topology, flows: list[Flow], draw: np.random.Generator) -> Floats:
    demands = gravity(topology, 1.0, int(draw.integers(2**32)))
    return np.array([demands[flow] for flow in flows])


def _uniform(_: Topology, flows: list[Flow], draw: np.random.Generator) -> Floats:
    return draw.random(len(flows))


def _bimodal(_: Topology, flows: list[Flow], draw: np.random.Generator) -> Floats:
    large = draw.random(len(flows)) < ELEPHANTS
    return np.abs(draw.normal(1, 0.2, len(flows))) * np.where(large, 10, 1)


MODELS: dict[str, Model] = {"gravity": _gravity, "uniform": _uniform, "bimodal": _bimodal}


def matrices(topology: Topology, model: str, count: int, utilisation: float, seed: int) -> Matrices:
    """Independent matrices, each scaled so that the best routing has this `utilisation`."""
    make, draw = MODELS[names.choice("model", model, MODELS)], np.random.default_rng(abs(seed))
    if count < 1 or not 0 < utilisation <= 10:
        raise InputError("give at least one matrix, and a utilisation above 0 and at most 10")
    check_size(count * len(topology.sites) ** 2)
    joined = np.isfinite(Graph(topology).distances(np.ones(len(topology.links))))
    pairs = zip(product(topology.sites, repeat=2), joined.ravel().tolist(), strict=True)
    if not (flows := [Flow(src, dst) for (src, dst), has_path in pairs if has_path and src != dst]):
        raise InputError(f"{topology.name} has no link to load")
    rows = []
    for _ in range(count):
        mbps = make(topology, flows, draw)
        best = optimal_utilisation(topology, dict(zip(flows, mbps.tolist(), strict=True)))
        rows.append(mbps * utilisation / best)
    return Matrices(tuple(flows), np.array(rows), STEP_S)
