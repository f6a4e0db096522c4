"""CSV and other delimited text, which is tried when a file is in no other format."""

from contextlib import suppress
from functools import partial

from topos.formats.draft import MAX_LINKS, too_many_links
from topos.formats.source import Source
from topos.formats.tabular import adjacency, cells, lists, matrices
from topos.formats.tabular.lists import DEMANDS, NETWORK
from topos.model import Matrices, Topology
from topos.text import PlacedError


def read_network(source: Source) -> Topology:
    """Read a table with a row for each link. The network is named after the file."""
    text, file, header = source.text, str(source), source.options.columns
    score = cells.fitting(header, NETWORK) if header else partial(cells.named, columns=NETWORK)
    most = MAX_LINKS + cells.HEADER_WITHIN
    long = text.count("\n") >= most  # then the rows would take gigabytes, so they are counted first
    if long and cells.count_rows(text, file, score, most) == most:
        raise too_many_links(file)
    grid = cells.split(text, file, score)
    if not header and not lists.lists_links(grid):
        with suppress(
            PlacedError
        ):  # at another delimiter; the first reading will say what is wrong
            widest = cells.split(text, file, len)
            grid = widest if adjacency.square_in(widest) else grid
    return network_in(grid, source)


def network_in(grid: cells.Grid, source: Source) -> Topology:
    """The network in a table of `source` that has a header, or is given one by the user."""
    if header := source.options.columns:
        grid = cells.with_header(grid, header, NETWORK)
    elif not lists.lists_links(grid) and (square := adjacency.square_in(grid)):
        return adjacency.parse_network(square, grid, source)
    return lists.parse_network(grid, source.path.stem, source.options)


def read_series(source: Source, topology: Topology) -> Matrices:
    """Read demands from a table, whichever delimiter it has."""
    from topos.formats import yates
    from topos.formats.tabular import wide

    def score(row: list[str]) -> int:
        return max(
            cells.named(row, DEMANDS), matrices.score(row, topology), wide.score(row, topology)
        )

    header = source.options.columns
    if not header and yates.is_series(source, len(topology.sites)):
        return yates.read_series(source, topology)
    grid = cells.split(
        source.text, str(source), cells.fitting(header, DEMANDS) if header else score
    )
    return series_in(grid, topology, source)


def series_in(grid: cells.Grid, topology: Topology, source: Source) -> Matrices:
    """The matrices in a table: a list of demands, a column for each pair, or one square matrix."""
    from topos.formats.series import at_times, stack
    from topos.formats.tabular import wide

    if (options := source.options).columns:
        grid = cells.with_header(grid, options.columns, DEMANDS)
    elif not lists.lists_demands(grid):
        if (found := wide.series_in(grid, topology, source)) is not None:
            return found
        if matrices.is_square(grid, topology):
            return stack([matrices.parse_square(grid, topology, options)])
    demands, times_s = lists.parse_demands(grid, topology, options)
    return at_times(stack(demands), times_s) if times_s else stack(demands)
