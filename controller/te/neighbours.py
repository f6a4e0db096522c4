"""The modules that a scheme's file imports from its own folder, kept apart from all others."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import invalidate_caches
from pathlib import Path
from types import ModuleType

_modules: dict[Path, dict[str, ModuleType]] = defaultdict(dict)


@contextmanager
def importable(folder: Path) -> Iterator[None]:
    """Let the block import from `folder`, after everything that is installed.

    Two schemes may so each have their own `helper.py`. No cache files are written, which root
    would own.
    """
    own, writing = _modules[folder], sys.dont_write_bytecode
    before = set(sys.modules)
    sys.modules.update({name: module for name, module in own.items() if name not in before})
    sys.path.append(str(folder))
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = writing
        sys.path[:] = sys.path[:-1] if sys.path[-1] == str(folder) else sys.path
        for name in sys.modules.keys() - before:
            if _is_from(folder, name):
                own[name] = sys.modules.pop(name)


def sources(folder: Path) -> dict[str, bytes]:
    """The text of the Python files that have been imported from `folder`, by their path in it."""
    files = (Path(getattr(module, "__file__", None) or "") for module in _modules[folder].values())
    return {
        f.relative_to(folder).as_posix(): f.read_bytes() for f in sorted(files) if f.suffix == ".py"
    }


def forget() -> None:
    """Have every such module read again."""
    _modules.clear()
    invalidate_caches()


def _is_from(folder: Path, name: str) -> bool:
    """By its name too, since a virtual environment may lie inside the folder."""
    module, top = sys.modules[name], name.partition(".")[0]
    place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
    return Path(place) == folder / f"{top}.py" or Path(place).is_relative_to(folder / top)
