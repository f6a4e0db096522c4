"""`swanbed topo`: describe a network, and export or draw it."""

import warnings
from pathlib import Path

from experiments.output import print_json, say, stdout, warn
from swanbed.cli.arguments import AsJson, Net, Reading, option
from topos.errors import InputError
from topos.model import Link, Topology
from topos.text import InputWarning

PICTURES = (".png", ".svg", ".pdf")


def topo(
    net: Net,
    *,
    export: Path | None = option("FILE", "Write it as .csv, .graphml, .json or .dot."),
    export_format: str | None = option("NAME", "csv, graphml, json or dot. [default: by suffix]"),
    drawing: Path | None = option("--draw FILE", "Draw it as .png, .svg or .pdf."),
    reading: Reading,
    as_json: AsJson = False,
) -> None:
    """Describe, draw or convert a network."""
    from topos.load import load_topology
    from topos.overwriting import PICTURE, check_replaceable
    from topos.serial import topology_to_json

    if export_format and not export:
        raise InputError("--export-format needs --export FILE")
    if drawing and drawing.suffix.lower() not in PICTURES:
        raise InputError(f"--draw: the name of {drawing} must end in {', '.join(PICTURES)}")
    if drawing and not drawing.parent.is_dir():
        raise InputError(f"--draw: there is no folder {drawing.parent}")
    if drawing:
        check_replaceable(drawing, PICTURE)
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        topology = load_topology(net, None, reading.of_network())
    notes = [str(each.message) for each in caught if isinstance(each.message, InputWarning)]
    if export:
        from topos.formats.export import export as write

        write(topology, export, export_format)
        say(f"Wrote {export}")
    if drawing:
        from experiments.report.topology_figure import draw

        draw(topology, drawing)
        say(f"Drew {drawing}")
    if as_json:
        for note in notes:
            warn(note)
        print_json(topology_to_json(topology) | {"notes": notes})
    else:
        _describe(topology, [note.removeprefix(f"{net}: ") for note in notes])


def _describe(topology: Topology, notes: list[str]) -> None:
    from rich.table import Column, Table  # --json does without the import

    table = Table(
        Column("site", overflow="fold"),
        Column("site", overflow="fold"),
        Column("Mbit/s each way", justify="right", no_wrap=True),
        Column("delay, ms", justify="right", no_wrap=True),
        box=None,
        pad_edge=False,
    )
    shown, uneven = set(), False
    for link in topology.links:
        if (link.dst, link.src) not in shown:
            shown.add(link.pair)
            cells = _cells(link, topology.link.get((link.dst, link.src), link))
            uneven |= any("/" in cell for cell in cells)
            table.add_row(link.src, link.dst, *cells)
    sites, links = _many(len(topology.sites), "site"), _many(len(shown), "link")
    lines = [f"{topology.name}: {sites}, {links}"]
    if topology.planes > 1:
        lines.append(
            f"Each site has {topology.planes} switches, "
            f"and {topology.planes} physical links share each link."
        )
    if topology.controller_site is not None:
        lines.append(f"The controller is at {topology.controller_site}.")
    stdout().print("\n".join([*lines, ""]))
    stdout().print(table)

    lines = ["Of two values, the first is from the left site to the right."] if uneven else []
    linked = {site for pair in shown for site in pair}
    if isolated := [site for site in topology.sites if site not in linked]:
        lines.append(f"With no link: {', '.join(isolated)}")
    if notes:
        lines += ["Merged, dropped or assumed:", *(f"  {note}" for note in notes)]
    if lines:
        stdout().print("\n".join(["", *lines]), soft_wrap=True)


def _cells(there: Link, back: Link) -> list[str]:
    capacities = dict.fromkeys(f"{link.capacity_mbps:.10g}" for link in (there, back))
    delays = dict.fromkeys(f"{link.delay_ms:.2f}" for link in (there, back))
    return [" / ".join(capacities), " / ".join(delays)]


def _many(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
