"""Which swanbed this is, told more finely than by its version number."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGES = ("topos", "controller", "testbed", "experiments")
SUFFIXES = (".py", ".sh", ".patch")


@cache
def digest() -> str:
    """Hash the code that computes results, so that a resumed batch keeps only its own."""
    root = Path(__file__).parents[1]
    files = (file for name in PACKAGES for file in (root / name).rglob("*"))
    texts = sorted(file.read_bytes() for file in files if file.suffix in SUFFIXES)
    return hashlib.sha256(b"".join(texts)).hexdigest()[:12]
