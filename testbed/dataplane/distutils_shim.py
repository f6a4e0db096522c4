"""Import this before Mininet, which wants one class of distutils to compare versions.

Python 3.12 has no distutils, and importing setuptools' copy takes a seventh of a network's start.
"""

import sys
from importlib import import_module
from types import ModuleType

_NAME = "distutils.version"


def _numbers(version: str) -> list[int]:
    return [int(part) for part in version.split(".")]


if _NAME not in sys.modules:
    sys.modules[_NAME] = ModuleType(_NAME)
    vars(sys.modules[_NAME])["StrictVersion"] = _numbers
    try:
        import_module("mininet.node")
    finally:
        del sys.modules[_NAME]  # anyone else gets the real one
