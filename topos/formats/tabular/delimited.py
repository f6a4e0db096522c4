"""CSV and other delimited text, which is tried when no other format recognises a file."""

from functools import partial
from typing import TYPE_CHECKING

from topos.formats import yates
from topos.formats.draft import MAX_LINKS, too_many_links
from topos.formats.source import Source
from topos.formats.tabular import matrices
from topos.formats.tabular.cells import (
    HEADER_WITHIN,
    Grid,
    count_rows,
    delimiter_of,
    fitting,
    named,
    split,
    with_header,
)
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
    text, file = source.text, str(source)
    score = (
        fitting(options.columns, NETWORK) if options.columns else partial(named, columns=NETWORK)
    )
    most = MAX_LINKS + HEADER_WITHIN
    long = text.count("\n") >= most  # then the rows would take gigabytes, so they are counted first
    if long and count_rows(text, file, delimiter_of(text, file, score), most) == most:
        raise too_many_links(file)
    return network_in(split(text, file, score), source.path.stem, options)


def network_in(grid: Grid, name: str, options: ReadOptions) -> Topology:
    """The network in a table that has a header, or is given one by `options`."""
    headed = with_header(grid, options.columns, NETWORK) if options.columns else grid
    return parse_network(headed, name, options)


def read_series(source: Source, topology: Topology, options: ReadOptions) -> "Matrices":
    """Read demands from a table, whichever delimiter it has."""

    def score(cells: list[str]) -> int:
        return max(named(cells, DEMANDS), matrices.score(cells, topology))

    if not options.columns and yates.is_series(source, len(topology.sites)):
        return yates.read_series(source, topology, options)
    scoring = fitting(options.columns, DEMANDS) if options.columns else score
    return series_in(split(source.text, str(source), scoring), topology, options)


def series_in(grid: Grid, topology: Topology, options: ReadOptions) -> "Matrices":
    """The matrices in a table that is either a list of demands or one square matrix."""
    from topos.formats.series import at_times, stack

    if options.columns:
        grid = with_header(grid, options.columns, DEMANDS)
    elif not lists_demands(grid) and matrices.is_square(grid, topology):
        return stack([matrices.parse_square(grid, topology, options)])
    demands, times_s = parse_demands(grid, topology, options)
    return at_times(demands, times_s) if times_s else stack(demands)
