"""Files in formats that swanbed does not read, and what to do about each."""

import re
import shlex

from topos.errors import InputError
from topos.formats.source import Source

_UNPACK, _CONVERT = "unpack it first", "save its numbers as CSV or .npy"
_BINARY = {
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
_TEXT = {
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


def refuse_binary(source: Source) -> None:
    """Raise InputError for a pickle, or another binary format that is known and not read."""
    if _PICKLE.match(source.data) or source.path.suffix in (".pkl", ".pickle"):
        files = shlex.join([str(source), f"{source.path.with_suffix('')}.npy"])
        raise InputError(
            "this is a pickle, which can run any code, so swanbed never opens one. "
            f'If you trust it and it holds an array, convert it: python -c "{_TO_NPY}" {files}'
        )
    for start, (kind, remedy) in _BINARY.items():
        if source.data.startswith(start):
            raise InputError(f"this is {kind}, which swanbed does not read; {remedy}")


def refuse_text(source: Source) -> None:
    """Raise InputError for text that no reader has recognised, and that is no table either."""
    for sign, kind in _TEXT.items():
        if re.search(sign, source.text[:1000], re.IGNORECASE | re.MULTILINE):
            raise InputError(f"swanbed does not read this format: it is {kind}")
