"""CSV and other delimited text, which is tried when no other format recognises a file."""

from typing import TYPE_CHECKING

from topos.formats.source import Source
from topos.formats.tabular import matrices
from topos.formats.tabular.cells import Grid, named, split
from topos.formats.tabular.lists import (
    DEMANDS,
    NETWORK,
    lists_demands,
    parse_demands,
    parse_network,
)
from topos.model import Topology
from topos.options import ReadOptions

if TYPE_CHECKING:
    from topos.workloads import Matrices


def read_network(source: Source, options: ReadOptions) -> Topology:
    """Read a table with a row for each link. The network is named after the file."""
    grid = split(source.text, str(source), lambda cells: named(cells, NETWORK))
    return parse_network(grid, source.path.stem, options)


def read_series(source: Source, topology: Topology, options: ReadOptions) -> "Matrices":
    """Read demands from a table, whichever delimiter it has."""

    def score(cells: list[str]) -> int:
        return max(named(cells, DEMANDS), matrices.score(cells, topology))

    return series_in(split(source.text, str(source), score), topology, options)


def series_in(grid: Grid, topology: Topology, options: ReadOptions) -> "Matrices":
    """The matrices in a table that is either a list of demands or one square matrix."""
    from topos.formats.series import stack

    if not lists_demands(grid) and matrices.is_square(grid, topology):
        return stack([matrices.parse_square(grid, topology, options)])
    return stack(parse_demands(grid, topology, options))
