"""Which format a file is in, by its content, and what to do about those that are not read."""

import io
import re
import shlex
import zipfile
from contextlib import suppress

from topos.errors import InputError
from topos.formats.dot_syntax import GAP
from topos.formats.source import NUMBER, Source

NPY, _ZIP, OLD_EXCEL = b"\x93NUMPY", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_XML_SIGNS = {
    "graphml": rb"<(?:\w{1,30}:)?graphml\b|<!DOCTYPE graphml",
    "totem": rb"(?s)\A.{,5000}<(\w{1,30}:)?(domain|TrafficMatrixFile)[\s>]",
    "sndlib": rb"sndlib\.zib\.de|<(?:\w{1,30}:)?network[\s>]|<!DOCTYPE network",
}
_COMMENTS, _DOT_ID = r"(?:\s++|#[^\n]*+)*+", r'(?:[\w.]++|"[^"]*+")?+'
_BEGINNINGS = {
    "sndlib": rf"(?i){_COMMENTS}(?:\?\s*SNDlib|(?:META|NODES)\s*\()",
    "gml": r'(?i)(?:\s++|#.*+|\w++[ \t]++(?:"[^"]*+"|[0-9.]++))*+graph\s*+\[',
    "json": r"""\s*+(?:\{\s*+(?:["'}]|$)|\[\s*+[\[\]{])""",
    "dot": rf"(?is){GAP}(?:strict\b{GAP})?(?:di)?graph\b{GAP}{_DOT_ID}{GAP}(?:\{{|\Z)",
    "repetita": rf"(?i){_COMMENTS}(?:NODES|DEMANDS)[ \t]++[0-9]++[ \t]*+(?:\n|\Z)",
    "edgelist": _COMMENTS + r"(?:[^\s{]++[ \t]++){2}\{.*\}[ \t]*+(?:\n|\Z)",
}
_FOUR_NUMBERS = rf"{_COMMENTS}((?:{NUMBER}[ \t]++){{3}}{NUMBER}(?!\S)[^\n]*+)"

_UNPACK, _CONVERT = "unpack it first", "save its numbers as CSV or .npy"
_FOREIGN_BINARY = {
    b"\x1f\x8b": ("compressed with gzip", _UNPACK),
    b"BZh91AY": ("compressed with bzip2", _UNPACK),
    b"\xfd7zXZ": ("compressed with xz", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", _UNPACK),
    b"PAR1\x15": ("Parquet", _CONVERT),
    b"\x89HDF": ("HDF5", _CONVERT),
    b"MATLAB 5.0 MAT": ("a MATLAB file", _CONVERT),
    b"MATLAB 7.3 MAT": ("a MATLAB file", _CONVERT),
    b"SQLite format 3": ("an SQLite database", _CONVERT),
    b"%PDF-": ("a PDF", _CONVERT),
    b"version https://git-lfs": ("a Git LFS pointer", "fetch the file itself with `git lfs pull`"),
}
_FOREIGN_TEXT = {
    r"<!doctype html|<html": "a web page; download the raw file",
    r"<gexf": "GEXF; save it as GraphML",
    r"\A\s*<[?!a-z]": "XML, but not GraphML, SNDlib or TOTEM",
    r"^\*vertices": "a Pajek network; save it as GraphML",
    r"^%%MatrixMarket": f"Matrix Market; {_CONVERT}",
    r"^Topology: \( *[0-9]+ Nodes": "a BRITE topology; list its links in a table",
    r"^(?:topology|nodes|links|traffic):": "YAML",
}
_PICKLE = re.compile(rb"\x80[\x02-\x05]")
_TO_NPY = "import sys,pickle,numpy; numpy.save(sys.argv[2], pickle.load(open(sys.argv[1],'rb')))"


def recognise(source: Source) -> str:
    """The name of the file's format. Text that is in no other is a table."""
    _refuse_binary(source)
    # These come first, since bytes that are not text cannot be decoded.
    if _holds_arrays(source):
        return "numpy"
    if source.data.startswith((_ZIP, OLD_EXCEL)):
        return "excel"
    for name, sign in _XML_SIGNS.items():
        if re.search(sign, source.xml_start):
            return name
    text = source.text
    for name, beginning in _BEGINNINGS.items():
        if re.match(beginning, text):
            return "miniedit" if name == "json" and _has_miniedit_sections(text) else name
    if _has_numbers_alone(source):
        return "yates"
    for pattern, kind in _FOREIGN_TEXT.items():
        if re.search(pattern, text[:1000], re.IGNORECASE | re.MULTILINE):
            raise InputError(f"swanbed does not read this format: it is {kind}")
    return "table"


def _holds_arrays(source: Source) -> bool:
    """Whether the file is one array, or a zip archive of arrays."""
    if source.data.startswith(b"PK"):
        with suppress(zipfile.BadZipFile, NotImplementedError, ValueError):
            members = zipfile.ZipFile(io.BytesIO(source.data)).namelist()
            return bool(members) and all(name.endswith(".npy") for name in members)
        return source.path.suffix == ".npz"
    return source.data.startswith(NPY)


def _has_miniedit_sections(text: str) -> bool:
    return (
        all(key in text for key in ('"switches"', '"hosts"', '"links"')) and '"nodes"' not in text
    )


def _has_numbers_alone(source: Source) -> bool:
    """Whether the first line has four or more numbers, and is not atop a square table with tabs."""
    first = re.match(_FOUR_NUMBERS, source.text)
    if not first or "\t" not in first[1].strip():
        return bool(first)
    widths = [len(cells) for _, cells in source.rows()]
    return len(set(widths)) == 1 and len(widths) != widths[0]


def _refuse_binary(source: Source) -> None:
    """Raise InputError for a pickle, or another binary format that is known and not read."""
    if _PICKLE.match(source.data) or source.path.suffix in (".pkl", ".pickle"):
        files = shlex.join([str(source), f"{source.path.with_suffix('')}.npy"])
        raise InputError(
            "this is a pickle, which can run any code, so swanbed never opens one. "
            f'If you trust it and it holds an array, convert it: python -c "{_TO_NPY}" {files}'
        )
    for start, (kind, remedy) in _FOREIGN_BINARY.items():
        if source.data.startswith(start):
            raise InputError(f"this is {kind}, which swanbed does not read; {remedy}")
