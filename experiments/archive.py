"""Pack files to send to another machine, and unpack them safely on arrival."""

import io
import re
import shutil
import tarfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import IO

from topos.errors import SwanbedError

# Names that are special on some system, such as `..` and Windows's devices.
_UNSAFE_NAME = re.compile(
    r"[\\:\x00]|^[. ]+$|^(con|prn|aux|nul|com[1-9¹²³]|lpt[1-9¹²³]|conin\$|conout\$) *(\.|$)", re.I
)


def pack(files: Mapping[str, bytes]) -> bytes:
    """Return a gzipped tar archive of `files`, which maps relative paths to contents."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode = len(data), 0o755 if name == "scripts/setup" else 0o644
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def unpack(packed: IO[bytes], folder: Path) -> None:
    """Extract an archive into `folder`. Raises before writing if any member is unsafe."""
    try:
        with tarfile.open(fileobj=packed, mode="r:gz") as archive:
            places = [(member, _safe_path(member, folder)) for member in archive]
            for member, place in places:
                (place if member.isdir() else place.parent).mkdir(parents=True, exist_ok=True)
                if source := archive.extractfile(member):
                    with place.open("xb") as file:
                        shutil.copyfileobj(source, file)
    except (tarfile.TarError, EOFError, zlib.error) as error:
        raise SwanbedError(f"the results arrived damaged: {error}") from None


def _safe_path(member: tarfile.TarInfo, folder: Path) -> Path:
    name = PurePosixPath(member.name)
    odd = any(map(_UNSAFE_NAME.search, name.parts))
    if odd or name.is_absolute() or not (member.isfile() or member.isdir()):
        raise SwanbedError(
            f"the server sent {member.name!r}, which is no plain file inside the run's folder, "
            "so nothing was fetched"
        )
    return folder.joinpath(*name.parts)
