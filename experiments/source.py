"""Digests of code, swanbed's and a user's, so that a resumed batch keeps only its own results."""

import ast
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("topos", "controller", "testbed", "experiments")
SUFFIXES = (".py", ".sh", ".patch", ".yaml", ".csv")

command: str | None = None
"""The command line that folders record. It is None if a user's own Python called swanbed."""


@cache
def digest() -> str:
    """Hash the files of swanbed that compute results. Its version number tells too little."""
    root = Path(__file__).parents[1]
    files = (file for name in PACKAGES for file in (root / name).rglob("*"))
    return digest_of(file.read_bytes() for file in files if file.suffix in SUFFIXES)


def digest_of(texts: Iterable[bytes]) -> str:
    """Hash the contents of some files, whatever their order."""
    hashes = sorted(hashlib.sha256(text).digest() for text in texts)
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:16]


def is_local(file: str | Path) -> bool:
    """Whether a module's file is a user's own, and not part of Python or an installed package."""
    homes = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    ours = (Path(__file__).parents[1] / name for name in (*PACKAGES, "swanbed"))
    return not any(Path(file).is_relative_to(str(home)) for home in (*homes, *ours))


def imported_by(files: Iterable[Path], folder: Path | None) -> set[Path]:
    """Return the Python files that `files` import, even inside a function, and so on in turn.

    A package counts whole. Imports are sought in `folder` last, as when a scheme runs. What an
    installed package imports is not followed.
    """
    waiting, found = list(files), set[Path]()
    seen = {*PACKAGES, "swanbed", *sys.stdlib_module_names}
    while waiting:
        for name in set(_imports(waiting.pop())) - seen:
            seen.add(name)
            found.update(own := package_files(name, folder))
            waiting += filter(is_local, own)
    return found


def package_files(name: str, folder: Path | None = None) -> list[Path]:
    """Return the Python files of a top-level module or package, without importing it."""
    with suppress(ValueError):  # as for `__main__`
        if spec := find_spec(name) or (folder and PathFinder.find_spec(name, [str(folder)])):
            if places := spec.submodule_search_locations:
                return [file for place in places for file in Path(place).rglob("*.py")]
            return [Path(spec.origin)] if spec.origin and spec.origin.endswith(".py") else []
    return []


def _imports(file: Path) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # such a file imports nothing
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
