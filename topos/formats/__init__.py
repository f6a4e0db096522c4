"""Reading and writing networks and demands.

A format is a module, a line in `FORMATS` and a sign in `recognition`. The module has one or both
of `read_network(source) -> Topology` and `read_series(source, topology) -> Matrices`.
"""

from importlib import import_module
from types import ModuleType

from topos import names
from topos.formats.recognition import recognise
from topos.formats.source import Source

FORMATS = {
    "numpy": "topos.formats.numpy_files",
    "excel": "topos.formats.tabular.excel",
    "graphml": "topos.formats.graphml",
    "totem": "topos.formats.totem",
    "sndlib": "topos.formats.sndlib",
    "gml": "topos.formats.gml",
    "miniedit": "topos.formats.mininet_topo",
    "json": "topos.formats.node_link",
    "dot": "topos.formats.dot",
    "repetita": "topos.formats.repetita",
    "edgelist": "topos.formats.edgelist",
    "yates": "topos.formats.yates",
    "table": "topos.formats.tabular.delimited",
}
_EXTENSIONS = {
    "csv": "table",
    "tsv": "table",
    "xlsx": "excel",
    "npy": "numpy",
    "npz": "numpy",
    "mn": "miniedit",
}


def format_named(text: str) -> str:
    """The format with this name or file extension, or else InputError."""
    return names.choice("format", _EXTENSIONS.get(text.lower(), text.lower()), FORMATS)


def format_of(source: Source) -> str:
    """The name of the format that the user gave, or else of the one that the content shows."""
    forced = source.options.format
    return recognise(source) if forced is None else format_named(forced)


def reader(name: str) -> ModuleType:
    """The module that reads a format. It is imported only now, since some need NumPy."""
    return import_module(FORMATS[name])
