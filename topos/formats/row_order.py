"""Which site each row of a matrix is, where the matrix names none."""

import os
from pathlib import Path

from topos import names
from topos.errors import InputError
from topos.formats.source import Source
from topos.model import Topology
from topos.options import ReadOptions
from topos.text import PlacedError, first_few, located, note


def row_order(matrix: Path, topology: Topology, options: ReadOptions) -> tuple[str, ...]:
    """The site of each row, by a `.hosts` file or else `names.matrix_order`. Sites may repeat."""
    if (file := hosts_file(matrix, topology)) is None:
        sites = names.matrix_order(topology)
        numbered = sites != topology.sites or all(map(str.isdigit, sites))
        how = "by number" if numbered and sites[0] in ("0", "1") else "in the network's order"
        order = first_few(sites)
        note(str(matrix), f"the matrix names no sites, so it is taken {how}: {order}")
        return sites
    if file not in _named(matrix, topology):
        note(str(matrix), f"the order of its hosts is taken from {file}")
    return _sites(Source(file, options), topology)


def hosts_file(matrix: Path, topology: Topology) -> Path | None:
    """The `.hosts` file that is named after the matrix or the network, or alone beside either."""
    named = _named(matrix, topology)
    for file in named:
        if os.path.isfile(file):  # noqa: PTH113  (Path's raises on a name that is too long)
            return file
    for folder in (matrix.parent, *([Path(topology.file).parent] if topology.file else [])):
        found = sorted(file for file in folder.glob("*.hosts") if file.is_file())
        if len(found) > 1:
            raise InputError(
                f"{found[0]} and {found[1]} could each give the order of its hosts; "
                f"name the right one {named[0].name}"
            )
        if found:
            return found[0]
    return None


def _named(matrix: Path, topology: Topology) -> list[Path]:
    network = Path(topology.file) if topology.file else None
    name = f"{network.stem if network else topology.name}.hosts"
    named = [matrix.parent / f"{matrix.stem}.hosts", matrix.parent / name]
    if network:
        # YATES's own data has topologies/ and hosts/ side by side.
        named += [network.parent / name, network.absolute().parent.parent / "hosts" / name]
    return named


def _sites(hosts: Source, topology: Topology) -> tuple[str, ...]:
    lines = [text.strip() for text in hosts.text.split("\n")]
    site, sites = names.site_reader(lines, topology, str(hosts), "host"), dict[str, str]()
    for line, name in enumerate(lines, 1):
        if name in topology.site_called or (name and not name.startswith("#")):
            with located(f"{hosts}:{line}"):
                if name in sites:
                    raise InputError(f"the host {name!r} is listed twice")
                sites[name] = site(name)
    if not sites:
        raise PlacedError(str(hosts), "the file lists no hosts")
    return tuple(sites.values())
