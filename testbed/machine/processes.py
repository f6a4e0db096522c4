"""The processes below one, and their memory, from /proc."""

import contextlib
from pathlib import Path


def descendants(pid: int) -> list[int]:
    found = []
    with contextlib.suppress(OSError):  # any of them may end meanwhile
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in map(int, _text(children).split()):
                found += [child, *descendants(child)]
    return found


def command_line(pid: int) -> str:
    """Empty once the process has ended."""
    return _text(Path(f"/proc/{pid}/cmdline")).replace("\0", " ")


def own_memory_mb(pid: int) -> float:
    """What it has allocated and touched. Mapped files are left out: the kernel may drop those."""
    rest = _text(Path(f"/proc/{pid}/status")).partition("RssAnon:")[2]
    return int(rest.split()[0]) / 1000 if rest else 0.0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
