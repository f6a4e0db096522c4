"""Demand matrices, put together as a time series."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from topos.errors import InputError
from topos.model import Demands, Flow, Matrices, Pair
from topos.text import counted, note
from topos.workloads import MOST_VALUES, Floats

STEP_S = 300.0
"""Between matrices, where the files do not say."""


def stack(matrices: Sequence[Demands], step_s: float = STEP_S) -> Matrices:
    """Make a series of matrices that are `step_s` apart. A flow that one omits is 0 there."""
    return join(
        [Matrices(tuple(each), np.array([list(each.values())], float), step_s) for each in matrices]
    )


def one_matrix(entries: Iterable[tuple[str, str, float]], file: str, step_s: float) -> Matrices:
    """A series of one matrix, from (src, dst, Mbit/s). Repeats add up, and src = dst is dropped."""
    demands: dict[Flow, float] = {}
    local: list[float] = []
    repeats = 0
    for src, dst, mbps in entries:
        flow = Flow(src, dst)
        if src != dst:
            if flow in demands:
                repeats += 1
            demands[flow] = demands.get(flow, 0.0) + mbps
        elif mbps:
            local.append(mbps)
    if not math.isfinite(sum(demands.values())):
        raise InputError("the demands are too large to add up")
    if local:
        note_local(file, len(local), sum(local))
    if repeats:
        note(file, f"{repeats:,} of its demands repeat a pair, and are added to it")
    if not demands:
        note(file, "the matrix is empty, so every demand is 0")
    return stack([demands], step_s)


def by_columns(pairs: Sequence[Pair], mbps: Floats, file: str) -> Matrices:
    """A series from a table with a column for each pair, less those from a site to itself."""
    if twice := [pair for pair, count in Counter(pairs).items() if count > 1]:
        raise InputError(f"it gives {' → '.join(twice[0])} twice")
    local = np.array([src == dst for src, dst in pairs])
    if (dropped := mbps[:, local]).any():
        note_local(file, int(dropped.any(axis=0).sum()), float(dropped.sum() / len(mbps)))
    return Matrices(
        tuple(Flow(*pair) for pair in pairs if pair[0] != pair[1]), mbps[:, ~local], STEP_S
    )


def note_local(file: str, count: int, mbps: float) -> None:
    """Warn that `count` demands from a site to itself, of `mbps` in all, were dropped."""
    demands = counted(count, "demand")
    note(file, f"{demands} from a site to itself dropped ({mbps:g} Mbit/s in a matrix)")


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
    step_s, lasts_s = parts[0].step_s if parts else STEP_S, None
    if any(part.lasts_s is not None for part in parts):
        each = (np.full(len(p), step_s) if p.lasts_s is None else p.lasts_s for p in parts)
        lasts_s = np.concatenate(list(each))
    return Matrices(flows, mbps, step_s, lasts_s)


def at_times(series: Matrices, times_s: Sequence[float]) -> Matrices:
    """The series with matrices that begin at these rising times. The last gets the least gap."""
    gaps_s = np.diff(times_s).round(6)
    series = replace(series, step_s=float(gaps_s.min()) if len(gaps_s) else STEP_S)
    even = not len(gaps_s) or gaps_s.max() == series.step_s
    return series if even else replace(series, lasts_s=np.append(gaps_s, series.step_s))


def evenly(series: Matrices, file: str) -> Matrices:
    """The series at one step, with each matrix repeated for as long as it lasts."""
    if series.lasts_s is None:
        return series
    starts_s = np.concatenate([[0], np.cumsum(series.lasts_s)])
    step_s = math.gcd(*(round(1000 * span_s) for span_s in series.lasts_s.tolist())) / 1000
    if step_s * max(10 * len(series), 2000) < starts_s[-1]:
        step_s = max(float(np.median(series.lasts_s)), starts_s[-1] / 10 / len(series))
        note(file, f"its times are irregular, so they are rounded to steps of {step_s:g} s")
    middles_s = step_s * (np.arange(max(1, round(starts_s[-1] / step_s))) + 0.5)
    rows = np.searchsorted(starts_s[:-1], middles_s, "right") - 1
    check_size(len(rows) * len(series.flows))
    return Matrices(series.flows, series.mbps[rows], step_s)


def check_size(demands: int) -> None:
    """Raise InputError if a series of this many values (matrices × flows) is too large."""
    if demands > MOST_VALUES:
        raise InputError(f"the series is over the limit of {MOST_VALUES:,} demands; split it")
