"""Reading and writing networks and demands. A new format is one module and a line in `FORMATS`.

A module has `recognises(source) -> bool`, and one or both of
`read_network(source, options) -> Topology` and
`read_series(source, topology, options) -> Matrices`.
Modules are imported and asked in order, so they keep heavy imports inside their functions.
"""

from importlib import import_module
from types import ModuleType

from topos.errors import InputError, unknown
from topos.formats.foreign import refuse_binary, refuse_text
from topos.formats.source import Source

FORMATS = {
    "numpy": "topos.formats.numpy_files",
    "excel": "topos.formats.tabular.excel",
    "graphml": "topos.formats.graphml",
    "totem": "topos.formats.totem",
    "sndlib": "topos.formats.sndlib",
    "gml": "topos.formats.gml",
    "miniedit": "topos.formats.miniedit",
    "json": "topos.formats.node_link",
    "dot": "topos.formats.dot",
    "repetita": "topos.formats.repetita",
    "edgelist": "topos.formats.edgelist",
    "yates": "topos.formats.yates",
    "table": "topos.formats.tabular.delimited",
}
FALLBACK = "table"
"""Reads whatever no other format recognises."""


def reader(source: Source, forced: str | None = None) -> tuple[str, ModuleType]:
    """The name and the module of the format that `source` is in."""
    if forced is not None:
        if forced.lower() not in FORMATS:
            raise InputError(f"{unknown('format', forced, FORMATS)} ({', '.join(FORMATS)})")
        return forced.lower(), import_module(FORMATS[forced.lower()])
    refuse_binary(source)
    for name, module in FORMATS.items():
        if name != FALLBACK and import_module(module).recognises(source):
            return name, import_module(module)
    refuse_text(source)
    return FALLBACK, import_module(FORMATS[FALLBACK])
