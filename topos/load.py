"""Networks and demands, by built-in name, from topohub or from a file."""

import os
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from topos import formats
from topos.errors import InputError, suggestion
from topos.formats.source import Source
from topos.model import Flow, Matrices, Node, Topology
from topos.networks import topohub
from topos.networks.builtin import NETWORKS
from topos.options import DEFAULTS, ReadOptions, UnusedUnit
from topos.text import PlacedError, located

T = TypeVar("T")

MININET = "mininet:"
_NO_MATRIX = re.compile(
    r"^(\.|~\$|readme|licen[cs]e|thumbs\.db|desktop\.ini)|\.(hosts|opt)$", re.IGNORECASE
)
_WIDEST_LIST = 9  # as many numbers on a line are a matrix


def load_topology(name: str, base: Path | None = None, options: ReadOptions = DEFAULTS) -> Topology:
    """Load a built-in network, `topohub:KEY`, `mininet:FILE.py:Class` or a file.

    A built-in name wins over a file of that name. A relative path starts at `base`.
    """
    if name in NETWORKS or name.startswith(topohub.PREFIX):
        with located(name):
            options.rates_in("Mbps")  # which refuses any other unit
            options.delays_in("ms")
        return NETWORKS.get(name) or topohub.load(name.removeprefix(topohub.PREFIX), options)
    if name.startswith(MININET):
        return _load_mininet(name.removeprefix(MININET), base, options)
    source = Source(find_file("network", name, base, NETWORKS), options)
    with located(str(source)):
        if source.path.suffix == ".py" and options.format is None:
            raise InputError(f"Python runs only when you ask for it: {MININET}{name}:Class")
        kind = _format(source, of_network=True)
        if not hasattr(reader := formats.reader(kind), "read_network"):
            raise InputError(f"the format {kind} holds demands, not a network")
        topology: Topology = reader.read_network(source)
    return topology


def load_series(
    path: str, topology: Topology, base: Path | None = None, options: ReadOptions = DEFAULTS
) -> Matrices:
    """Every matrix of a file, or of a folder's files in the order of their names."""
    from topos.formats.series import check_size, join

    found = find_file("demand file", path, base)
    if not found.is_dir():
        return _read_series(found, topology, options)
    parts, demands = [], 0
    with located(str(found)), _each_note_once():
        for file in _matrix_files(found):
            parts.append(_read_series(file, topology, options))
            demands += parts[-1].mbps.size
            check_size(demands)
        return join(parts)


def load_series_alone(path: str, options: ReadOptions = DEFAULTS) -> Matrices:
    """As `load_series`, with no network: the sites are those that the files name or number."""
    from topos.formats.own_sites import note_lookalikes, sites_in

    found, sites = find_file("demand file", path, None), dict[str, None]()
    with located(str(found)), warnings.catch_warnings(action="ignore"):  # the reader warns again
        for file in _matrix_files(found):
            with located(str(file)):
                sites |= dict.fromkeys(sites_in(Source(file, options)))
    note_lookalikes(sites, str(found))
    return load_series(path, Topology(found.stem, tuple(map(Node, sites)), ()), None, options)


def load_demands(
    path: str,
    topology: Topology,
    base: Path | None = None,
    options: ReadOptions = DEFAULTS,
    matrix: int = 0,
) -> dict[Flow, float]:
    """One matrix of a series, counted from 0. A folder is read only as far as that matrix."""
    found = find_file("demand file", path, base)
    seen = 0
    with located(str(found)), _each_note_once() if found.is_dir() else nullcontext():
        for file in _matrix_files(found):
            series = _read_series(file, topology, options)
            if 0 <= matrix - seen < len(series):
                return series[matrix - seen]
            seen += len(series)
        held = {0: "none", 1: "only matrix 0"}.get(seen, f"matrices 0 to {seen - 1}")
        raise InputError(f"there is no matrix {matrix}: it holds {held}")


def with_demands(
    network: str,
    read: Callable[[Topology, ReadOptions], T],
    options: tuple[ReadOptions, ReadOptions],
) -> tuple[Topology, T]:
    """A network, and the demands that `read` gives for it. A unit given for both must suit one."""
    for_network, for_demands = options
    shared = for_network.unit is not None and for_network.unit == for_demands.unit
    try:
        topology = load_topology(network, None, for_network)
    except PlacedError as error:
        if not shared or not isinstance(error.__context__, UnusedUnit):
            raise
        topology, shared = load_topology(network, None, replace(for_network, unit=None)), False
    try:
        return topology, read(topology, for_demands)
    except PlacedError as error:
        if not shared or not isinstance(error.__context__, UnusedUnit):
            raise
    return topology, read(topology, replace(for_demands, unit=None))


def _load_mininet(name: str, base: Path | None, options: ReadOptions) -> Topology:
    from topos.formats import mininet_topo

    file, _, cls = name.rpartition(":")
    if not file or not cls:
        raise InputError(f"name the file and the class, as in {MININET}FILE.py:Class")
    return mininet_topo.load(find_file("Python file", file, base), cls, options)


def _read_series(file: Path, topology: Topology, options: ReadOptions) -> Matrices:
    source = Source(file, options)
    with located(str(source)):
        kind = _format(source, of_network=False)
        if not hasattr(reader := formats.reader(kind), "read_series"):
            raise InputError(f"the format {kind} holds a network, not demands")
        series: Matrices = reader.read_series(source, topology)
    return series


def _format(source: Source, of_network: bool) -> str:
    kind, options = formats.format_of(source), source.options
    guessed = kind == "yates" and not options.format  # a list with no header is numbers alone too
    if guessed and (options.columns or (of_network and _may_be_network(source))):
        return "table"
    if options.columns and kind not in ("table", "excel"):
        raise InputError(f"its format is {kind}, and only a table takes a list of columns")
    return kind


def _may_be_network(source: Source) -> bool:
    """Whether lines of numbers are few enough for a list of links, or are a square."""
    width = len(next(source.rows())[1])
    return width < _WIDEST_LIST or sum(1 for _ in source.rows()) - width in (0, 1)


@contextmanager
def _each_note_once() -> Iterator[None]:
    """A folder can hold thousands of files, all with the same quirk."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    finally:
        alike: dict[str, list[warnings.WarningMessage]] = {}
        for each in caught:
            wording = re.sub(r"^.*?: |[0-9][0-9.,e+-]*", "", str(each.message))
            alike.setdefault(wording, []).append(each)
        for first, *others in alike.values():
            more = f" (and {len(others):,} more like it)" if others else ""
            warnings.warn(f"{first.message}{more}", first.category, stacklevel=3)


def _matrix_files(path: Path) -> list[Path]:
    """A file alone, or a folder's matrices by name, with numbers in order: tm2 before tm10."""
    if not path.is_dir():
        return [path]
    try:
        files = [file for file in path.iterdir() if file.is_file()]
    except OSError as error:
        raise InputError(f"cannot read the folder: {error.strerror}") from None
    files = [file for file in files if not _NO_MATRIX.search(file.name)]
    if not files:
        raise InputError("the folder holds no matrix files")
    return sorted(files, key=lambda f: (re.sub("[0-9]+", lambda n: n[0].zfill(20), f.name), f.name))


def find_file(what: str, name: str, base: Path | None, builtin: Collection[str] = ()) -> Path:
    """The file that `name` means. If there is none, suggest a neighbour or a built-in name."""
    # Unlike Path's methods, these two do not raise on a name that no file could have.
    file = (base or Path()) / os.path.expanduser(name)  # noqa: PTH111
    if os.path.exists(file):  # noqa: PTH110
        return file
    choices = list(builtin)
    if file.suffix:
        with suppress(OSError, ValueError):
            alike = [other for other in file.parent.iterdir() if other.suffix == file.suffix]
            choices += sorted(str(Path(name).parent / other.name) for other in alike)
        if not file.stem.lower().startswith(tuple(builtin)):
            choices = choices[len(builtin) :]
    listed = f"; built in: {', '.join(builtin)}" if builtin else ""
    raise InputError(
        f"unknown {what} {name!r}{suggestion(name, choices)} (there is no file {file}{listed})"
    )
