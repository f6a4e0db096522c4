"""The links that `--pcap` names."""

import csv
from collections.abc import Iterable

from topos import names
from topos.errors import InputError
from topos.model import Pair, Topology
from topos.text import located, normal


def captured_links(options: Iterable[str], topology: Topology) -> list[Pair]:
    """Return the link that each "A,B" in `options` names. Raises InputError if there is none."""
    with located("--pcap"):
        return [names.link(*_ends(normal(text), topology), topology) for text in options]


def _ends(text: str, topology: Topology) -> Pair:
    """Split at the one comma that leaves two sites; failing that, read a row of CSV."""
    cuts = [(text[:at], text[at + 1 :]) for at, char in enumerate(text) if char == ","]
    fitting = [cut for cut in cuts if set(cut) <= set(topology.sites)]
    if len(fitting) == 1:
        return fitting[0]
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])
    if len(cells) != 2:
        raise InputError(
            f"{text!r} does not name one link. Give two sites as A,B, "
            "with double quotes round a name that has a comma"
        )
    return cells[0], cells[1]
