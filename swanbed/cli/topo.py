"""`swanbed topo`: describe a network, and export or draw it."""

import warnings
from pathlib import Path

from experiments.output import print_json, say, stdout, table, warn
from swanbed.cli.arguments import AS_JSON, Net, Reading, option
from topos.errors import InputError
from topos.model import Link, Pair, Topology
from topos.text import InputWarning, counted

PICTURES = (".png", ".svg", ".pdf")


def topo(
    net: Net,
    *,
    export: Path | None = option("FILE", "Write it as .csv, .graphml, .json or .dot."),
    export_format: str | None = option("NAME", "csv, graphml, json or dot. [default: by suffix]"),
    drawing: Path | None = option("--draw FILE", "Draw it as .png, .svg or .pdf."),
    reading: Reading,
    as_json: bool = AS_JSON,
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
    shown: dict[Pair, list[str]] = {}
    for link in topology.links:
        if (link.dst, link.src) not in shown:
            shown[link.pair] = _cells(topology.ways(link.pair))
    sites, links = counted(len(topology.sites), "site"), counted(len(shown), "link")
    lines = [f"{topology.name}: {sites}, {links}"]
    if topology.planes > 1:
        lines.append(
            f"Each site has {topology.planes} switches, "
            f"and {topology.planes} physical links share each link."
        )
    if topology.controller_site is not None:
        lines.append(f"The controller is at {topology.controller_site}.")
    stdout().print("\n".join([*lines, ""]))
    rows = ([*pair, *cells] for pair, cells in shown.items())
    stdout().print(
        table("", ("site", "site"), ("Mbit/s each way", "delay, ms"), rows, no_wrap=True)
    )

    uneven = any("/" in cell for cells in shown.values() for cell in cells)
    lines = ["Of two values, the first is from the left site to the right."] if uneven else []
    linked = {site for pair in shown for site in pair}
    if isolated := [site for site in topology.sites if site not in linked]:
        lines.append(f"With no link: {', '.join(isolated)}")
    if notes:
        lines += ["Merged, dropped or assumed:", *(f"  {note}" for note in notes)]
    if lines:
        stdout().print("\n".join(["", *lines]), soft_wrap=True)


def _cells(ways: list[Link]) -> list[str]:
    capacities = " / ".join(dict.fromkeys(f"{link.capacity_mbps:.10g}" for link in ways))
    circuits = f" in {len(ways[0].circuits)} circuits" if ways[0].circuits else ""
    delays = dict.fromkeys(f"{link.delay_ms:.2f}" for link in ways)
    return [capacities + circuits + ("" if ways[1:] else ", one way"), " / ".join(delays)]
