"""The one rule for writing over a file: it is replaced only if swanbed wrote it.

A *mark* is a pattern for how one kind of swanbed's files begins. Each is asked for by kind, so
that a report cannot replace a table of results.
"""

import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from topos.errors import InputError
from topos.text import MAX_BYTES


def _picture_by(maker: bytes) -> bytes:
    """As matplotlib writes them. A paper that only includes such a picture begins otherwise."""
    return (
        rb"\x89PNG.{33}tEXtSoftware\0%b"
        rb"|%%PDF-1\.4\n%%\xac\xdc \xab\xba.*/Creator \(%b"
        rb"|<\?xml[^>]*>\s*<!DOCTYPE svg[^>]*>\s*<svg[^>]*>\s*<metadata>.{,600}<dc:title>%b"
    ) % (maker, maker, maker)


PAGE = rb"<!doctype html>.{,600}<title>[^<]* \xc2\xb7 swanbed</title>"
PICTURE = _picture_by(b"swanbed")
FOLDER_PICTURE = _picture_by(b"(?:swanbed|Matplotlib)")
"""Earlier releases did not sign pictures. In swanbed's own folder, its name for one will do."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which then takes the place of `path`: no reader sees half a file."""
    draft = path.with_name(f".swanbed-{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_replaceable(path: Path, mark: bytes) -> None:
    """Raise an InputError if `path` holds anything but a file that begins with `mark`."""
    _check(path, lambda held: bool(re.match(mark, held, re.DOTALL)))


def check_outputs(folder: Path, marks: Mapping[str, bytes]) -> None:
    """Check the files of a folder that is to be resumed. `marks` is keyed by glob."""
    for pattern, mark in marks.items():
        for path in folder.glob(pattern):
            check_replaceable(path, mark)


def check_unchanged(path: Path, data: bytes) -> None:
    """Raise an InputError if `path` holds anything but `data`: for files that users edit."""
    _check(path, data.__eq__)


def _check(path: Path, is_ours: Callable[[bytes], bool]) -> None:
    try:
        if not path.is_file():  # a device or a pipe has nothing to lose
            return
        with path.open("rb") as file:
            held = file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if held and not is_ours(held):
        raise InputError(
            f"{path} already exists, and is not known to be swanbed's own output of this kind; "
            "move it away, or choose another name"
        )
