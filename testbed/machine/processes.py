"""A process's descendants, command line and memory, read from /proc."""

import contextlib
from pathlib import Path


def descendants(pid: int) -> list[int]:
    """Return the ids of a process's children, their children, and so on."""
    found = []
    with contextlib.suppress(OSError):  # any of them may end meanwhile
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in map(int, _text(children).split()):
                found += [child, *descendants(child)]
    return found


def command_line(pid: int) -> str:
    """Return a process's arguments joined by spaces, or "" once it has ended."""
    return _text(Path(f"/proc/{pid}/cmdline")).replace("\0", " ")


def own_memory_mb(pid: int) -> float:
    """Return a process's resident memory without mapped files, or 0 once it has ended."""
    rest = _text(Path(f"/proc/{pid}/status")).partition("RssAnon:")[2]
    return int(rest.split()[0]) / 1000 if rest else 0.0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
