"""Users' own schemes: a Python file, an entry point of an installed package, or a function."""

import os
import sys
import traceback
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from importlib import invalidate_caches, metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from controller.te.allocators.fairness import spelled_out
from controller.te.feasibility import checked_allocation
from controller.te.model import Allocation, History, Problem, Scheme, Settings
from controller.te.serial import validated
from controller.te.tunnels.find import PATHS
from topos.errors import InputError, SwanbedError, unknown
from topos.load import find_file
from topos.text import PlacedError, located

GROUP = "swanbed.schemes"
DEFAULT_NAMES = ("SCHEME", "allocate")
FUNCTION = "function:"

_functions: dict[str, Scheme] = {}
_read: dict[str, dict[str, bytes]] = {}  # by scheme file: its `sources` as they were run

# By folder: the modules that a scheme's file imports from it, kept apart from all others.
_neighbours: dict[Path, dict[str, ModuleType]] = defaultdict(dict)


@dataclass
class Memory:
    """The one instance of a scheme's class that a run or a series has."""

    instance: Any = None
    before: Any = None
    """If set, a call is answered by a copy of this, and leaves no trace."""

    def on_trial(self) -> "Memory":
        """A memory that begins as this one is, and does not change it."""
        return Memory(self.instance, self.instance)


_memory: ContextVar[Memory | None] = ContextVar("memory", default=None)


@contextmanager
def remembering(memory: Memory) -> Iterator[None]:
    """Make one allocation with the instance in `memory`. Elsewhere, each call has a new one."""
    token = _memory.set(memory)
    try:
        yield
    finally:
        memory.before = None
        _memory.reset(token)


def file_of(scheme: str) -> tuple[str, str | None] | None:
    """The two parts of `file.py` or `file.py:name`. None for a scheme that is no file."""
    if scheme.endswith(".py"):
        return scheme, None
    file, _, name = scheme.rpartition(":")
    return (file, name) if file.endswith(".py") else None


def anchored(scheme: str, base: Path | None) -> str:
    """`scheme` with its file's absolute path, so that it means the same in every process."""
    if (parts := file_of(scheme)) is None:
        return scheme
    file = find_file("scheme file", parts[0], base).absolute()
    return str(file) if parts[1] is None else f"{file}:{parts[1]}"


@cache
def installed() -> dict[str, metadata.EntryPoint]:
    """The entry points of the schemes that installed packages provide, by name."""
    return {entry.name: entry for entry in metadata.entry_points(group=GROUP)}


def find(scheme: str) -> Scheme | None:
    """The user's scheme of that name, if any. The first call for a name runs the user's code."""
    if scheme.startswith(FUNCTION):
        return _from_function(scheme)
    if parts := file_of(anchored(scheme, None)):
        return _from_file(*parts)
    return _from_entry_point(installed()[scheme]) if scheme in installed() else None


def name_for(scheme: Any) -> Any:
    """A name for a function or a Scheme, which holds in this process. Anything else stays."""
    if isinstance(scheme, os.PathLike):
        return os.fspath(scheme)
    if not _is_usable(scheme):
        return scheme
    found = _as_scheme(scheme)
    own = getattr(found.allocate, "__name__", type(found.allocate).__name__)
    known = (name for name, other in _functions.items() if other == found)
    _functions[name := next(known, f"{FUNCTION}{own}#{uuid.uuid4().hex[:8]}")] = found
    return name


def given_function(name: str) -> Scheme | None:
    """The scheme that `name_for` gave this name, if it did."""
    return _functions.get(name)


def label_of(name: str) -> str:
    """A scheme's name for people: of a function, only its own."""
    return name.removeprefix(FUNCTION).rpartition("#")[0] if name in _functions else name


def sources(file: str) -> dict[str, bytes]:
    """The text of a scheme's file and then of those that it imports from beside it, by name."""
    _module(file)
    return _read[file]


def forget_edited() -> bool:
    """If any scheme's files have changed since they were run, forget all. Returns whether."""
    edited = any(
        not (path := Path(file).parent / name).is_file() or path.read_bytes() != text
        for file, files in _read.items()
        for name, text in files.items()
    )
    if edited:
        for forget in (_read.clear, _neighbours.clear, _from_file.cache_clear, _module.cache_clear):
            forget()
        invalidate_caches()
    return edited


@cache
def _from_function(name: str) -> Scheme:
    if (scheme := _functions.get(name)) is None:
        raise InputError(
            f"the scheme {name!r} was a function in another Python process; put it in a file"
        )
    code = getattr(getattr(scheme.allocate, "allocate", scheme.allocate), "__code__", None)
    return _guarded(scheme, f"scheme {label_of(name)!r}", code and code.co_filename)


@cache
def _from_file(file: str, name: str | None) -> Scheme:
    names = vars(_module(file))
    if name is None:
        classes = [key for key, it in names.items() if isinstance(it, type) and _remembers(it)]
        only = classes[0] if len(classes) == 1 else None
        name = next((each for each in DEFAULT_NAMES if each in names), only)
    if name is None:
        raise PlacedError(
            file,
            "define a function allocate(problem), one class or a SCHEME, or write file.py:name",
        )
    if name not in names:
        usable = [key for key, it in names.items() if _is_usable(it)]
        raise PlacedError(file, unknown("name", name, usable))
    return _guarded(names[name], file, file, Path(file).parent)


@cache
def _module(file: str) -> ModuleType:
    """Run the user's file as a module. Importing it would leave cache files owned by root."""
    try:
        source = Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    module = ModuleType(f"swanbed_scheme_{len(sys.modules)}")
    module.__file__ = file
    sys.modules[module.__name__] = module  # dataclasses look their module up
    with _users_code(file, file), _importable(folder := Path(file).parent):
        exec(compile(source, file, "exec"), vars(module))
    files = (Path(getattr(each, "__file__", None) or "") for each in _neighbours[folder].values())
    _read[file] = {Path(file).name: source} | {
        f.relative_to(folder).as_posix(): f.read_bytes() for f in sorted(files) if f.suffix == ".py"
    }
    return module


@cache
def _from_entry_point(entry: metadata.EntryPoint) -> Scheme:
    label = f"scheme {entry.name!r} ({entry.value})"
    with _users_code(label, None):
        found = entry.load()
    return _guarded(found, label, getattr(sys.modules.get(entry.module), "__file__", None))


def _guarded(found: object, label: str, file: str | None, folder: Path | None = None) -> Scheme:
    """The scheme, with its failures explained and its answers checked."""
    with located(label):
        scheme = _as_scheme(found)

    def allocate(problem: Problem) -> Allocation:
        with _users_code(label, file), _importable(folder) if folder else nullcontext():
            own = scheme.allocate
            answer = (_instance(own, problem).allocate if _remembers(own) else own)(_copy(problem))
        with located(label):
            return checked_allocation(answer, problem, scheme.rate_control)

    return replace(scheme, allocate=allocate)


def _instance(source: Any, problem: Problem) -> Any:
    """The object that answers this call. `source` is the user's class, or an object to copy."""
    memory = _memory.get() or Memory()
    if memory.instance is None:
        memory.instance = source() if isinstance(source, type) else deepcopy(source)
    if memory.before is not None:
        return deepcopy(memory.before)
    if problem.settings.rule_limit is not None:  # it may be asked again, on fewer tunnels
        memory.before = deepcopy(memory.instance)
    return memory.instance


def _remembers(found: object) -> bool:
    return not isinstance(found, Scheme | ModuleType) and callable(getattr(found, "allocate", None))


def _is_usable(found: object) -> bool:
    return isinstance(found, Scheme) or callable(found) or _remembers(found)


def _as_scheme(found: Any) -> Scheme:
    if not _is_usable(found):
        raise InputError(f"expected a function, a class or a Scheme, not {type(found).__name__}")
    if isinstance(found, type) and not _remembers(found):
        raise InputError(f"the class {found.__name__} needs a method allocate(self, problem)")
    if not isinstance(found, Scheme):
        return Scheme(found)
    if not isinstance(found.paths, str) or found.paths not in PATHS:
        raise InputError(unknown("path algorithm", str(found.paths), PATHS))
    if not isinstance(found.fixed, Mapping) or "scheme" in found.fixed:
        raise InputError("`fixed` must be a dict of settings, without 'scheme'")
    validated(Settings, {"tunnels": found.tunnels, **found.fixed}, strict=True)
    return found


def _copy(problem: Problem) -> Problem:
    """The problem with its own demands, tunnels, splits and history, for user code to change."""
    return replace(
        problem,
        settings=spelled_out(problem),
        demands=dict(problem.demands),
        tunnels={pair: list(paths) for pair, paths in problem.tunnels.items()},
        pinned={flow: dict(split) for flow, split in problem.pinned.items()},
        expected=dict(problem.expected),
        previous={flow: dict(split) for flow, split in problem.previous.items()},
        history=History(problem.history, dict),
        link_loads=dict.fromkeys(problem.topology.link, 0.0) | dict(problem.link_loads),
    )


@contextmanager
def _users_code(label: str, file: str | None) -> Iterator[None]:
    """Send the block's prints to stderr, and report its exceptions at their line in `file`."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except SwanbedError:
        raise
    except (Exception, SystemExit) as error:
        place, detail = label, str(error)
        for frame in traceback.extract_tb(error.__traceback__):
            if frame.filename == file or (file is None and frame.name == "<module>"):
                place = f"{frame.filename}:{frame.lineno}"
        if isinstance(error, SyntaxError) and error.lineno:
            place, detail = f"{error.filename}:{error.lineno}", error.msg
        raised = type(error).__name__ + (f": {detail}" if detail else "")
        raise PlacedError(place, f"the scheme raised {raised}") from None


@contextmanager
def _importable(folder: Path) -> Iterator[None]:
    """Let the block import from `folder`, after everything that is installed.

    Two schemes may so each have their own `helper.py`. No cache files are written, which root
    would own.
    """
    own, writing = _neighbours[folder], sys.dont_write_bytecode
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


def _is_from(folder: Path, name: str) -> bool:
    """By its name too, since a virtual environment may lie inside the folder."""
    module, top = sys.modules[name], name.partition(".")[0]
    place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
    return Path(place) == folder / f"{top}.py" or Path(place).is_relative_to(folder / top)
