"""Matrices from a table of numbers alone, whose width shows how it is laid out."""

from collections.abc import Sequence

import numpy as np

from topos import units
from topos.errors import InputError
from topos.formats.series import STEP_S, check_size, note_local
from topos.model import Flow, Matrices
from topos.options import ReadOptions
from topos.text import note
from topos.workloads import Floats

ABILENE_VALUES, ABILENE_UNIT = 5, "100B/5min"
"""Abilene's published traces have five numbers for each pair, of which the first is measured."""


def check_width(width: int, n: int, height: int = 0) -> None:
    """Raise InputError unless rows of so many numbers can be matrices for `n` sites or hosts."""
    if not width or not (_fits(width, n) or _is_turned(width, n, height)):
        raise InputError(
            f"{width:,} numbers in a row, but a matrix for {n:,} sites or hosts has {n * n:,}, "
            f"or {n:,} in each of {n:,} rows; the line is cut short, or is for another network. "
            "For a list of demands with no header, give --demands-columns src,dst,demand"
        )


def _fits(width: int, n: int) -> bool:
    return width in (1, n, n * n, n * (n - 1), ABILENE_VALUES * n * n)


def _is_turned(width: int, n: int, height: int) -> bool:
    """Whether the table can only have a row for each pair, and a column for each time."""
    return not _fits(width, n) and height in (n * n, n * (n - 1)) and height > 2


def as_series(
    table: Floats,
    sites: Sequence[str],
    file: str,
    options: ReadOptions,
    unit_of_lines: str = "Mbps",
    unit_known: bool = False,
) -> Matrices:
    """The matrices in `table`. Row and column i are `sites[i]`, and those of one site add up.

    Unless the user gives a unit, squares are in Mbit/s, and whole matrices on one row in
    `unit_of_lines`. That gets a warning unless `unit_known`.
    """
    n, (height, width) = len(sites), table.shape
    check_width(width, n, height)
    if _is_turned(width, n, height):
        note(file, "it is taken to have a row for each pair, and a column for each matrix")
        table, height, width = table.T, width, height
    usual = unit_of_lines
    if width == n * n or (width == 1 and height % (n * n) == 0):
        matrices = table.reshape(-1, n, n)
    elif width == n and height % n == 0:
        matrices, usual, unit_known = table.reshape(-1, n, n), "Mbps", False
    elif width == ABILENE_VALUES * n * n:
        matrices, usual = table[:, ::ABILENE_VALUES].reshape(-1, n, n), ABILENE_UNIT
        unit_known = False
        note(file, "it has five numbers for each pair, as Abilene's traces do; the first is used")
    elif width == n * (n - 1):
        matrices = np.zeros((height, n, n))
        matrices[:, ~np.eye(n, dtype=bool)] = table
        note(file, "each row is taken as a matrix without its diagonal")
    else:
        raise InputError(
            f"{height:,} rows of {width:,} are no whole number of matrices for {n:,} sites or hosts"
        )
    check_size(matrices.size)
    with np.errstate(over="ignore"):
        mbps = matrices / (1 / units.rate_mbps("1", options.rates_in(None, usual)))
        if not np.isfinite(mbps.sum()):
            raise InputError("the demands are too large to add up")
    series = _by_site(mbps, sites, file)
    if not options.unit and not unit_known:
        note(
            file,
            f"it states no unit, so it is taken as {usual}, for a mean total of "
            f"{series.mbps.sum() / len(series):,.6g} Mbit/s; if that is wrong, give --demands-unit "
            "(`unit` in a scenario)",
        )
    return series


def _by_site(by_host: Floats, sites: Sequence[str], file: str) -> Matrices:
    index = {site: number for number, site in enumerate(dict.fromkeys(sites))}
    mbps = by_host
    if len(index) < len(sites):
        note(file, "hosts that share a switch have their demands added")
        belongs = np.eye(len(index))[[index[site] for site in sites]]
        mbps = belongs.T @ by_host @ belongs
    local = np.eye(len(index), dtype=bool)
    if (dropped := mbps[:, local]).any():
        count = int(np.count_nonzero(dropped.any(axis=0)))
        note_local(file, count, float(dropped.mean(axis=0).sum()))
    flows = tuple(Flow(src, dst) for src in index for dst in index if src != dst)
    return Matrices(flows, mbps[:, ~local], STEP_S)
