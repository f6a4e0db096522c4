"""Reading a network of 750 sites in each format, and one ten times that size."""

import statistics
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import permutations
from pathlib import Path
from random import Random

import networkx as nx
from openpyxl import Workbook

from experiments.benchmarks.model import Metric, timed
from topos.errors import SwanbedError
from topos.formats.export import WRITERS, export
from topos.load import load_topology
from topos.model import Link, Node, Topology

SITES = 750  # about the Zoo's largest network
LARGER = 10

Writer = Callable[[Topology, Path], object]


def loading() -> Iterator[Metric]:
    """Yield the time to read each format, beside a network ten times as large."""
    small, large = _network(SITES), _network(SITES * LARGER)
    writers: dict[str, Writer] = {
        **{kind: partial(export, format=kind) for kind in WRITERS},
        "gml": _gml,
        "sndlib-xml": _sndlib_xml,
        "sndlib-native": _sndlib_native,
        "repetita": _repetita,
        "xlsx": _excel,
    }
    for kind, write in writers.items():
        small_s, large_s = _read_s(small, kind, write, 3), _read_s(large, kind, write, 1)
        work, baseline = f"{kind}, {SITES} sites: time", f"{SITES * LARGER:,} sites"
        yield Metric(work, small_s, "s", baseline, large_s)


def _read_s(topology: Topology, kind: str, write: Writer, repeats: int) -> float:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        write(topology, file := Path(folder, f"{topology.name}.{kind}"))
        reads = [timed(load_topology, str(file)) for _ in range(repeats)]
    if any(loaded.link.keys() != topology.link.keys() for _, loaded in reads):
        raise SwanbedError(f"{file.name} did not read back as it was written")
    return statistics.median(seconds for seconds, _ in reads)


def _network(size: int) -> Topology:
    """A ring with a chord at every other site: a mean degree of 3."""
    rng = Random(size)
    nodes = [
        Node(f"site{n}", round(rng.uniform(25, 50), 4), round(rng.uniform(-125, -70), 4))
        for n in range(size)
    ]
    pairs = [(n, (n + 1) % size) for n in range(size)]
    pairs += [(n, (n + 7) % size) for n in range(0, size, 2)]
    ways = (way for pair in pairs for way in permutations(pair))
    links = (Link(nodes[src].name, nodes[dst].name, 10_000.0, 5.0) for src, dst in ways)
    return Topology(f"ring{size}", tuple(nodes), tuple(links))


def _gml(topology: Topology, file: Path) -> None:
    graph = nx.Graph()
    for node in topology.nodes:
        graph.add_node(node.name, Latitude=node.latitude, Longitude=node.longitude)
    for link in topology.links[::2]:
        graph.add_edge(*link.pair, LinkSpeedRaw=link.capacity_mbps * 1e6)
    nx.write_gml(graph, file)


def _sndlib_xml(topology: Topology, file: Path) -> None:
    nodes = "".join(
        f'<node id="{node.name}"><coordinates><x>{node.longitude}</x><y>{node.latitude}</y>'
        "</coordinates></node>\n"
        for node in topology.nodes
    )
    links = "".join(
        f'<link id="L{n}"><source>{link.src}</source><target>{link.dst}</target>'
        f"<preInstalledModule><capacity>{link.capacity_mbps}</capacity><cost>0</cost>"
        "</preInstalledModule></link>\n"
        for n, link in enumerate(topology.links[::2])
    )
    file.write_text(
        '<network xmlns="http://sndlib.zib.de/network" version="1.0"><networkStructure>\n'
        f'<nodes coordinatesType="geographical">{nodes}</nodes><links>{links}</links>'
        "</networkStructure></network>\n"
    )


def _sndlib_native(topology: Topology, file: Path) -> None:
    lines = ["?SNDlib native format; type: network; version: 1.0", "NODES ("]
    lines += [f"{node.name} ( {node.longitude} {node.latitude} )" for node in topology.nodes]
    lines += [")", "LINKS ("]
    for n, link in enumerate(topology.links[::2]):
        lines.append(f"L{n} ( {link.src} {link.dst} ) {link.capacity_mbps} 0 0 0 ( )")
    file.write_text("\n".join([*lines, ")\n"]))


def _repetita(topology: Topology, file: Path) -> None:
    index = {site: n for n, site in enumerate(topology.sites)}
    lines = [f"NODES {len(index)}", "label x y"]
    lines += [f"{node.name} {node.longitude} {node.latitude}" for node in topology.nodes]
    lines += ["", f"EDGES {len(topology.links)}", "label src dest weight bw delay"]
    for n, link in enumerate(topology.links):
        kbps, us = link.capacity_mbps * 1000, link.delay_ms * 1000
        lines.append(f"edge_{n} {index[link.src]} {index[link.dst]} 1 {kbps:.0f} {us:.0f}")
    file.write_text("\n".join(lines) + "\n")


def _excel(topology: Topology, file: Path) -> None:
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["src", "dst", "capacity_mbps", "delay_ms"])
    for link in topology.links[::2]:
        sheet.append([*link.pair, link.capacity_mbps, link.delay_ms])
    book.save(file)
