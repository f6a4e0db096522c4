"""Networks and demands as lists, with a row for each link or flow."""

from contextlib import suppress
from typing import Any

from topos import names, units
from topos.errors import InputError
from topos.formats.attributes import FAILURE, WEIGHT, amount_or_none
from topos.formats.draft import Draft, Edge
from topos.formats.tabular.cells import BLANKS, Column, Grid, Row, find_header, named, read_rows
from topos.formats.tabular.times import times_s
from topos.geo import Position
from topos.link_settings import SPELLINGS, own_settings
from topos.model import Flow, Topology, TrafficClass
from topos.options import ReadOptions
from topos.text import PlacedError, located, note

_RATES = tuple(prefix + unit for prefix in ("M", "G", "k", "T", "") for unit in units.PER_SECOND)
_RATES += ("Mbit", "Gbit", "kbit")
_TIMES = ("ms", "msec", "milliseconds", "s", "sec", "seconds", "us", "µs")
_CAPACITY = ("capacity", "bandwidth", "bw", "cap", "speed", "linkspeed", "linkcapacity")
_DELAY = ("delay", "latency", "onewaydelay", "propagationdelay", "linkdelay")


_IN_TABLES = SPELLINGS | {"loss_percent": ("loss_percent", "loss")}  # a header loses its % sign


def _end(name: str, words: tuple[str, ...], letters: str) -> Column:
    spellings = [word + kind for word in words for kind in ("", "node", "site")]
    spellings += [kind + letter for kind in ("node", "site") for letter in letters]
    return Column(name, tuple(spellings))


def _rare(name: str, spellings: tuple[str, ...], units: tuple[str, ...] = ()) -> Column:
    return Column(name, spellings, units, required=False, rare=True)


ENDS = (
    _end("src", ("src", "source", "from", "origin", "ingress"), "a1"),
    _end("dst", ("dst", "dest", "destination", "target", "to", "egress"), "bz2"),
)
_CAPACITY_MBPS = Column("capacity_mbps", (*_CAPACITY, ""), _RATES, required=False)
_DEMAND_MBPS = Column("demand_mbps", ("demand", "rate", "traffic", "volume", "value", ""), _RATES)
NETWORK = (
    *ENDS,
    _CAPACITY_MBPS,
    Column("delay_ms", _DELAY, _TIMES, required=False),
    _rare("reverse_capacity_mbps", tuple(f"reverse{word}" for word in _CAPACITY), _RATES),
    _rare("reverse_delay_ms", tuple(f"reverse{word}" for word in _DELAY), _TIMES),
    *(
        _rare(way + name, tuple((way + word).replace("_", "") for word in words))
        for way in ("", "reverse_")
        for name, words in ({"weight": WEIGHT, "failure_probability": FAILURE} | _IN_TABLES).items()
    ),
    _rare("length_km", ("lengthkm", "distancekm", "km"), ("km",)),
    *(
        _rare(f"{end}_{axis[0]}", tuple(end + word for word in axis), ("degrees",))
        for end in ("src", "dst")
        for axis in (("latitude", "lat"), ("longitude", "lon", "lng", "long"))
    ),
)
DEMANDS = (
    *ENDS,
    Column("class", ("class", "trafficclass", "priority"), required=False),
    _DEMAND_MBPS,
    _rare("matrix", ("matrix", "step")),
    _rare("time", ("time", "times", "timestamp", "datetime"), ("s", *_TIMES, "min", "h")),
    _rare("date", ("date",)),
)


def lists_links(grid: Grid) -> bool:
    """Whether the header has a source and a destination, and is not that of demands alone."""
    return _has(grid, *ENDS) and not _lists_demands_only(grid)


def lists_demands(grid: Grid) -> bool:
    """Whether the header has a source, a destination and a demand."""
    return _has(grid, *ENDS, _DEMAND_MBPS)


def _header(grid: Grid) -> tuple[int, list[str]]:
    return find_header(grid, lambda cells: named(cells, (*NETWORK, *DEMANDS[2:])))


def _has(grid: Grid, *columns: Column) -> bool:
    return named(_header(grid)[1], columns) == len(columns)


def _lists_demands_only(grid: Grid) -> bool:
    return lists_demands(grid) and not _has(grid, _CAPACITY_MBPS)


def parse_network(grid: Grid, name: str, options: ReadOptions) -> Topology:
    """Build the network `name` from a table with a row for each link.

    A row is a two-way link, unless the file has every link in both directions. Sites come in the
    order in which they first appear.
    """
    if _lists_demands_only(grid):
        place = f"{grid.file}:{_header(grid)[0]}"
        raise PlacedError(place, "this lists demands, not links; a network has capacity_mbps")
    rows = read_rows(grid, NETWORK, options)
    _unify_numbers(rows)
    draft = Draft(grid.file, name, options)
    spellings = _unify_names(rows)
    _add_sites(draft, rows)
    for spelling, site in spellings.items():
        draft.alias(site, spelling)
        draft.count("name", "taken as another spelling of a site", f"{spelling}: {site}")
    draft.two_way_is_sure = any(column.startswith("reverse") for column in rows[0].units)
    for row in rows:
        if "dst" in row.cells:
            draft.link_each_way(*_directions(row))
    return draft.build()


def _unify_numbers(rows: list[Row]) -> None:
    """Where all sites are numbers, 1 and 1.0 are the same site."""
    written = {row.cells[end] for row in rows for end in ("src", "dst") if end in row.cells}
    numbers = {site: names.whole_number(site) for site in written}
    if None not in numbers.values() and len(set(numbers.values())) < len(numbers):
        for row in rows:
            for end in row.cells.keys() & {"src", "dst"}:
                row.cells[end] = numbers[row.cells[end]] or ""


def _unify_names(rows: list[Row]) -> dict[str, str]:
    """Make Oslo and oslo one site, unless a link joins them or each has a row of its own.

    Returns the site that each other spelling means.
    """
    ends = [[row.cells[end] for end in ("src", "dst") if end in row.cells] for row in rows]
    alone = {sites[0] for sites in ends if len(sites) == 1}
    linked = {frozenset(sites) for sites in ends}
    first: dict[str, str] = {}
    meant = {
        site: other
        for site in dict.fromkeys(site for sites in ends for site in sites)
        if (other := first.setdefault(names.plain_name(site), site)) != site
        and not ({site, other} <= alone or {site, other} in linked)
    }
    for row in rows if meant else ():
        for end in row.cells.keys() & {"src", "dst"}:
            row.cells[end] = meant.get(row.cells[end], row.cells[end])
    return meant


def _add_sites(draft: Draft, rows: list[Row]) -> None:
    sites: dict[str, tuple[Position | None, str]] = {}
    for row in rows:
        _check_whole(row)
        for end in "src", "dst":
            if (site := row.cells.get(end)) is None:
                continue
            at = _position(row, end)
            known, place = sites.setdefault(site, (at, row.place))
            if at and known and at != known:
                raise PlacedError(row.place, f"{site!r} has other coordinates at {place}")
            if at and not known:
                sites[site] = (at, row.place)
    for site, (at, place) in sites.items():
        draft.node(site, at=at or (None, None), place=place)


def _check_whole(row: Row) -> None:
    """A row that is cut short must not pass for a lone site, or a link of default capacity."""
    if "src" not in row.cells:
        raise PlacedError(row.place, "src is empty")
    if "dst" in row.cut_off:
        raise PlacedError(
            row.place, "there is no dst; for a site with no link, leave its cell empty"
        )
    if "dst" not in row.cells and any(not column.startswith("src") for column in row.cells):
        raise PlacedError(row.place, "dst is empty")
    if "dst" in row.cells and "capacity_mbps" in row.cut_off:
        raise PlacedError(row.place, "capacity_mbps is empty: the row is cut short")


def _position(row: Row, end: str) -> Position | None:
    cells = [row.cells.get(f"{end}_{axis}", "") for axis in ("latitude", "longitude")]
    if all(cell.lower() in BLANKS for cell in cells):
        return None
    with suppress(ValueError):
        latitude, longitude = (float(c.replace(",", ".").replace("−", "-")) for c in cells)
        return latitude, longitude
    raise PlacedError(
        row.place, f"{end} needs a latitude and a longitude, in degrees such as -74.01"
    )


def _directions(row: Row) -> tuple[Edge, Edge]:
    """A row's link, and its way back, which is the same unless a `reverse_` column differs."""

    def stated(way: str) -> dict[str, Any]:
        values = {
            "capacity_mbps": row.quantity(f"{way}capacity_mbps", _capacity),
            "delay_ms": row.quantity(f"{way}delay_ms", units.time_ms),
        }
        for column in "weight", "failure_probability":
            values[column] = amount_or_none(row.cells.get(way + column, "").replace(",", "."))
        return {column: value for column, value in values.items() if value is not None}

    def settings(way: str) -> dict[str, Any]:
        cells = {column: row.cells.get(way + column, "") for column in SPELLINGS}
        numbers = {c: text.replace(",", ".") for c, text in cells.items() if c != "risk_groups"}
        with located(row.place):
            return own_settings(
                {c: x for c, x in (cells | numbers).items() if x.lower() not in BLANKS}
            )

    src, dst = row.cells["src"], row.cells["dst"]
    length = row.quantity("length_km", lambda text, unit: units.number(text.removesuffix(unit)))
    there = Edge(src, dst, length_km=length, place=row.place, **stated(""))
    there = there._replace(settings=settings(""))
    back = there._replace(src=dst, dst=src, settings=settings("") | settings("reverse_"))
    return there, back._replace(**stated("reverse_"))


def _capacity(text: str, unit: str) -> float:
    """A rate, or a name such as OC-192c or 10GE."""
    if text[:1].isalpha() or text.upper().endswith(("GE", "GBE")):
        return units.speed_mbps(text) or units.rate_mbps(text, unit)
    return units.rate_mbps(text, unit)


def _join_dates(rows: list[Row]) -> None:
    """A `date` column is the first part of each row's time, or all of it."""
    for row in rows:
        if "date" in row.cells:
            row.units.setdefault("time", "s")
            row.cells["time"] = f"{row.cells['date']} {row.cells.get('time', '')}".strip()


def parse_demands(
    grid: Grid, topology: Topology, options: ReadOptions
) -> tuple[list[dict[Flow, float]], list[float] | None]:
    """A matrix for each value of `matrix` or `time`, and their times in seconds if it has those.

    Rows of the same flow in one matrix add up.
    """
    rows = read_rows(grid, DEMANDS, options)
    _join_dates(rows)
    key = "matrix" if "matrix" in rows[0].units else "time"
    site = names.site_reader(
        (r.cells.get(e, "") for r in rows for e in ("src", "dst")), topology, grid.file
    )
    first_rows = {row.cells[key]: row for row in rows if "time" in row.cells and key in row.cells}
    seconds = times_s(
        [row.cells["time"] for row in first_rows.values()],
        rows[0].units.get("time", "s"),
        grid.file,
    )
    time_s = dict(zip(first_rows, seconds, strict=True)) if seconds else {}
    matrices: dict[object, dict[Flow, float]] = {}
    repeats = []
    for row in rows:
        with located(row.place):
            mbps = row.quantity("demand_mbps", units.rate_mbps)
            for column in "src", "dst", "matrix", "time":
                if column in row.units and column not in row.cells:
                    raise InputError(f"{column} is empty")
            which = row.cells.get(key, "")
            demands = matrices.setdefault(time_s.get(which, which), {})
            src, dst = site(row.cells["src"]), site(row.cells["dst"])
            if src == dst and not mbps:
                continue  # the diagonal of a matrix that was written out as a list
            if mbps is None:
                raise InputError("demand_mbps is empty")
            cls = names.traffic_class(row.cells.get("class", TrafficClass.ELASTIC))
            flow = names.flow(src, dst, cls, topology)
            if flow in demands:
                repeats.append((row.place, flow))
            demands[flow] = demands.get(flow, 0.0) + mbps
            if demands[flow] == float("inf"):
                raise InputError(f"the demand of {flow} is too large")
    if repeats:
        more = f", as are those of {len(repeats) - 1:,} more rows" if repeats[1:] else ""
        note(repeats[0][0], f"{repeats[0][1]} appears again; its demands are added{more}")
    if not time_s:
        return list(matrices.values()), None
    rising = sorted(set(time_s.values()))
    return [matrices[at_s] for at_s in rising], rising
