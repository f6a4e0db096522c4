"""Networks and demands, by built-in name, from topohub or from a file."""

import os
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from topos import formats
from topos.errors import InputError, unknown
from topos.formats.source import Source
from topos.model import Flow, Topology
from topos.networks import topohub
from topos.networks.builtin import NETWORKS
from topos.options import DEFAULTS, ReadOptions
from topos.text import located

if TYPE_CHECKING:
    from topos.workloads import Matrices

MININET = "mininet:"
_NO_MATRIX = re.compile(r"^(\.|~\$|readme|thumbs\.db|desktop\.ini)|\.hosts$", re.IGNORECASE)


def load_topology(name: str, base: Path | None = None, options: ReadOptions = DEFAULTS) -> Topology:
    """Load a built-in network, `topohub:KEY`, `mininet:FILE.py:Class` or a file.

    A built-in name wins over a file of that name. A relative path starts at `base`.
    """
    if name in NETWORKS:
        return NETWORKS[name]
    if name.startswith(topohub.PREFIX):
        return topohub.load(name.removeprefix(topohub.PREFIX), options)
    if name.startswith(MININET):
        return _load_mininet(name.removeprefix(MININET), base, options)
    source = Source(find_file("network", name, base, NETWORKS), options.encoding)
    with located(str(source)):
        if source.path.suffix == ".py" and options.format is None:
            raise InputError(f"Python runs only when you ask for it: {MININET}{name}:Class")
        kind, reader = formats.reader(source, options.format)
        if not hasattr(reader, "read_network"):
            raise InputError(f"the format {kind} holds demands, not a network")
        topology: Topology = reader.read_network(source, options)
    return topology


def load_series(
    path: str, topology: Topology, base: Path | None = None, options: ReadOptions = DEFAULTS
) -> "Matrices":
    """Every matrix of a file, or of a folder's files in the order of their names."""
    from topos.formats.series import check_size, join

    found = find_file("demand file", path, base)
    if not found.is_dir():
        return _read_series(found, topology, options)
    parts, demands = [], 0
    with located(str(found)):
        for file in _matrix_files(found):
            parts.append(_read_series(file, topology, options))
            demands += parts[-1].mbps.size
            check_size(demands)
        return join(parts)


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
    with located(str(found)):
        for file in _matrix_files(found) if found.is_dir() else [found]:
            series = _read_series(file, topology, options)
            if 0 <= matrix - seen < len(series):
                return series[matrix - seen]
            seen += len(series)
        held = {0: "none", 1: "only matrix 0"}.get(seen, f"matrices 0 to {seen - 1}")
        raise InputError(f"there is no matrix {matrix}: it holds {held}")


def _load_mininet(name: str, base: Path | None, options: ReadOptions) -> Topology:
    from topos.formats import mininet_topo

    file, _, cls = name.rpartition(":")
    if not file or not cls:
        raise InputError(f"name the file and the class, as in {MININET}FILE.py:Class")
    return mininet_topo.load(find_file("Python file", file, base), cls, options)


def _read_series(file: Path, topology: Topology, options: ReadOptions) -> "Matrices":
    source = Source(file, options.encoding)
    with located(str(source)):
        kind, reader = formats.reader(source, options.format)
        if not hasattr(reader, "read_series"):
            raise InputError(f"the format {kind} holds a network, not demands")
        series: Matrices = reader.read_series(source, topology, options)
    return series


def _matrix_files(folder: Path) -> list[Path]:
    """The folder's matrix files by name, with numbers in order: tm2 comes before tm10."""
    try:
        files = [file for file in folder.iterdir() if file.is_file()]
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
    raise InputError(f"{unknown(what, name, choices)} (there is no file {file}{listed})")
