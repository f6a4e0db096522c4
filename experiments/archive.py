"""Pack files to send to another machine, and unpack them safely on arrival."""

import io
import sys
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO

from topos.errors import SwanbedError

if sys.version_info >= (3, 11, 4):
    import tarfile
else:  # Debian 12's Python, whose tarfile has no filters
    from backports import tarfile  # type: ignore[import-not-found, no-redef]


def pack(files: Mapping[str, bytes]) -> bytes:
    """Return a gzipped tar archive of `files`, which maps relative paths to contents."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode = len(data), 0o755 if name == "scripts/setup" else 0o644
            member.mtime = int(time.time())
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def unpack(packed: IO[bytes], folder: Path) -> None:
    """Extract an archive's plain files and folders. Raises if one would lie outside `folder`."""
    try:
        with tarfile.open(fileobj=packed, mode="r:gz") as archive:
            plain = [member for member in archive if member.isfile() or member.isdir()]
            archive.extractall(folder, plain, filter="data")
    except (tarfile.TarError, EOFError, zlib.error) as error:
        raise SwanbedError(f"cannot unpack the results that arrived: {error}") from None
