"""YATES's matrices: one to a line, row by row, in bit/s, in the order of a `.hosts` file."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from topos.errors import InputError
from topos.formats import fields
from topos.formats.source import Source
from topos.model import Flow, Topology
from topos.options import ReadOptions
from topos.text import PlacedError, located, note

if TYPE_CHECKING:
    from topos.workloads import Matrices

_FIRST_LINE = re.compile(
    rf"(?:\s++|#[^\n]*+)*+((?:{fields.NUMBER}[ \t]++){{3}}{fields.NUMBER}(?!\S)[^\n]*+)"
)


def recognises(source: Source) -> bool:
    """Whether the first line has four or more numbers, and is not atop a square table with tabs."""
    first = _FIRST_LINE.match(source.text)
    if not first or "\t" not in first[1].strip():
        return bool(first)
    widths = [len(cells) for _, cells in fields.rows(source)]
    return len(set(widths)) == 1 and len(widths) != widths[0]


def read_series(source: Source, topology: Topology, options: ReadOptions) -> "Matrices":
    """Read a matrix from each line, adding up the demands of hosts that share a site."""
    import numpy as np

    from topos.formats.series import STEP_S
    from topos.workloads import Matrices

    hosts = Source(_hosts_file(source.path, topology), options.encoding)
    sites = _sites(hosts, topology)
    size = len(sites) ** 2
    lines = []
    for place, cells in fields.rows(source):
        with located(place):
            if len(cells) != size:
                raise InputError(
                    f"{len(cells):,} numbers, but a matrix for the {len(sites)} hosts of {hosts} "
                    f"has {size:,}; the line is cut short, or is for another network"
                )
            lines.append(np.array([fields.amount(cell, "a demand", options) for cell in cells]))
    if not lines:
        raise InputError("the file holds no matrix")
    fields.note_open_end(source)
    by_host = np.array(lines) / 1e6

    index = {site: number for number, site in enumerate(dict.fromkeys(sites))}
    at = np.array([index[site] for site in sites])
    if len(index) < len(sites):
        note(str(source), "hosts that share a switch have their demands added")
    mbps = np.zeros((len(lines), len(index), len(index)))
    np.add.at(mbps.reshape(len(lines), -1).T, (at[:, None] * len(index) + at).ravel(), by_host.T)
    local = np.eye(len(index), dtype=bool)
    if (dropped := mbps[:, local]).any():
        count = int(np.count_nonzero(dropped.any(axis=0)))
        fields.note_local(str(source), count, float(dropped.mean(axis=0).sum()))
    flows = tuple(Flow(src, dst) for src in index for dst in index if src != dst)
    return Matrices(flows, mbps[:, ~local], STEP_S)


def _hosts_file(matrix: Path, topology: Topology) -> Path:
    """Find the `.hosts` file: named after the matrix or the network, or alone beside either."""
    network = Path(topology.file) if topology.file else None
    name = f"{network.stem if network else topology.name}.hosts"
    named = [matrix.parent / f"{matrix.stem}.hosts", matrix.parent / name]
    if network:
        # YATES's own data has topologies/ and hosts/ side by side.
        named += [network.parent / name, network.absolute().parent.parent / "hosts" / name]
    for file in named:
        if os.path.isfile(file):  # noqa: PTH113  (Path's raises on a name that is too long)
            return file
    for folder in (matrix.parent, *([network.parent] if network else [])):
        found = sorted(file for file in folder.glob("*.hosts") if file.is_file())
        if len(found) == 1:
            note(str(matrix), f"the order of its hosts is taken from {found[0]}")
            return found[0]
        if found:
            raise InputError(
                f"{found[0]} and {found[1]} could each give the order of its hosts; "
                f"name the right one {named[0].name}"
            )
    raise InputError(
        f"a YATES matrix needs the order of its hosts; list them, one to a line, in {named[0]}"
    )


def _sites(hosts: Source, topology: Topology) -> list[str]:
    sites: dict[str, str] = {}
    for line, text in enumerate(hosts.text.split("\n"), 1):
        name = text.strip()
        if name in topology.site_called or (name and not name.startswith("#")):
            with located(f"{hosts}:{line}"):
                if name in sites:
                    raise InputError(f"the host {name!r} is listed twice")
                sites[name] = fields.site(name, topology, "host")
    if not sites:
        raise PlacedError(str(hosts), "the file lists no hosts")
    return list(sites.values())
