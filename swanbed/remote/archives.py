"""What travels: this swanbed to the server, and a run's folder back."""

import hashlib
import io
import json
import re
import shutil
import tarfile
import tomllib
import zlib
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path, PurePosixPath
from typing import IO

from topos.errors import SwanbedError

PACKAGES = ("topos", "controller", "testbed", "experiments", "swanbed")
ROOT = Path(__file__).parents[2]
# What is no plain name on some system, such as one of Windows's devices.
_ODD = re.compile(
    r"[\\:\x00]|^[. ]+$|^(con|prn|aux|nul|com[1-9¹²³]|lpt[1-9¹²³]|conin\$|conout\$) *(\.|$)", re.I
)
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
    each = sorted((name, hashlib.sha256(data).hexdigest()) for name, data in files.items())
    return hashlib.sha256(json.dumps(each).encode()).hexdigest()[:16]


def pack(files: Mapping[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode = len(data), 0o755 if name == "scripts/setup" else 0o644
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def unpack(packed: IO[bytes], folder: Path) -> None:
    """Plain files and folders only, and nothing at all if one name could lead out of `folder`."""
    try:
        with tarfile.open(fileobj=packed, mode="r:gz") as archive:
            places = [(member, _place(member, folder)) for member in archive]
            for member, place in places:
                (place if member.isdir() else place.parent).mkdir(parents=True, exist_ok=True)
                if source := archive.extractfile(member):
                    with place.open("xb") as file:
                        shutil.copyfileobj(source, file)
    except (tarfile.TarError, EOFError, zlib.error) as error:
        raise SwanbedError(f"the results arrived damaged: {error}") from None


def _place(member: tarfile.TarInfo, folder: Path) -> Path:
    name = PurePosixPath(member.name)
    odd = any(map(_ODD.search, name.parts))
    if odd or name.is_absolute() or not (member.isfile() or member.isdir()):
        raise SwanbedError(
            f"the server sent {member.name!r}, which is no plain file inside the run's folder, "
            "so nothing was fetched"
        )
    return folder.joinpath(*name.parts)
