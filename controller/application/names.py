"""`import ryu` gives os-ken, with the few names that differ."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from os_ken import app, exception
from os_ken.base import app_manager


class _Alias(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.partition(".")[0] == "ryu" else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module("os_ken" + module.__name__.removeprefix("ryu"))


class _Lacking:
    """Any name from Ryu's REST layer. Course work often imports one that it never uses."""

    def __init__(self, *_: object, **__: object) -> None:
        raise ImportError("there is no ryu.app.wsgi")

    def __init_subclass__(cls) -> None:
        _Lacking()


def provide_ryu(folder: Path) -> None:
    """Give this process a package `ryu`, whose `ryu.app.X` is X.py in `folder`."""
    sys.meta_path.insert(0, _Alias())
    app.__path__.append(str(folder))
    sys.modules["os_ken.app.wsgi"] = wsgi = ModuleType("wsgi")
    for name in ("ControllerBase", "Response", "WSGIApplication", "route"):
        setattr(wsgi, name, _Lacking)
    app_manager.RyuApp, exception.RyuException = app_manager.OSKenApp, exception.OSKenException


def what_is_lacking(error: BaseException | None) -> str:
    """For an import that fails because os-ken is not quite Ryu: what to do, as a sentence."""
    text = str(error) if isinstance(error, ImportError) else ""
    if any(word in text for word in ("wsgi", "webob", "ofctl_rest", "rest_", "gui_topology")):
        return "os-ken has no REST layer, so remove what uses ryu.app.wsgi"
    if "os_ken.app" in text:
        return "os-ken has none of Ryu's sample applications, so put that file beside yours"
    if "eventlet" in text:
        return "os-ken does not use eventlet, so take sleep, spawn and Event from ryu.lib.hub"
    return "os-ken, which stands in for Ryu, does not have that" if "os_ken" in text else ""
