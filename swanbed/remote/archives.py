"""This swanbed's own files, to install on a server."""

import hashlib
import json
import tomllib
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from swanbed._shadowing import PACKAGES

ROOT = Path(__file__).parents[2]
_PROJECT = """\
[build-system]
requires = ["setuptools>=77"]
build-backend = "setuptools.build_meta"

[project]
name = "swanbed"
version = {}
dependencies = {}

[tool.setuptools]
packages = {}
"""


def own_files(root: Path = ROOT) -> dict[str, bytes]:
    """This swanbed as a checkout that scripts/setup can install, even if it came as a wheel."""
    files = {
        file.relative_to(root).as_posix(): file.read_bytes()
        for package in PACKAGES
        for file in (root / package).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts and not file.name.startswith(".")
    }
    setup = files.pop("swanbed/remote/setup.sh")
    if (root / "scripts/setup").is_file() and (root / "pyproject.toml").is_file():
        project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
        version, needs = project["version"], project["dependencies"]
    else:
        version = metadata.version("swanbed")
        needs = [need for need in metadata.requires("swanbed") or () if "extra ==" not in need]
    text = _PROJECT.format(*map(json.dumps, (version, needs, PACKAGES)))
    return files | {"scripts/setup": setup.replace(b"\r\n", b"\n"), "pyproject.toml": text.encode()}


def digest(files: Mapping[str, bytes]) -> str:
    """Return a short hash of the files' names and contents, which names a version on a server."""
    each = sorted((name, hashlib.sha256(data).hexdigest()) for name, data in files.items())
    return hashlib.sha256(json.dumps(each).encode()).hexdigest()[:16]
