"""Demand matrices, put together as a time series."""

from collections.abc import Sequence

import numpy as np

from topos.errors import InputError
from topos.model import Demands
from topos.workloads import MOST_VALUES, Matrices

STEP_S = 300.0
"""Between matrices, where the files do not say."""


def stack(matrices: Sequence[Demands], step_s: float = STEP_S) -> Matrices:
    """Make a series of matrices that are `step_s` apart. A flow that one omits is 0 there."""
    return join(
        [Matrices(tuple(each), np.array([list(each.values())], float), step_s) for each in matrices]
    )


def join(parts: Sequence[Matrices]) -> Matrices:
    """One series after another, at the step of the first."""
    flows = tuple(dict.fromkeys(flow for part in parts for flow in part.flows))
    steps = sum(map(len, parts))
    check_size(steps * len(flows))
    column = {flow: number for number, flow in enumerate(flows)}
    mbps, row = np.zeros((steps, len(flows))), 0
    for part in parts:
        mbps[row : row + len(part), [column[flow] for flow in part.flows]] = part.mbps
        row += len(part)
    return Matrices(flows, mbps, parts[0].step_s if parts else STEP_S)


def check_size(demands: int) -> None:
    """Raise InputError if a series of this many values (matrices × flows) is too large."""
    if demands > MOST_VALUES:
        raise InputError(f"the series is over the limit of {MOST_VALUES:,} demands; split it")
