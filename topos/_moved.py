"""The old names of modules that have moved. Programs that import them keep working.

`import experiments.runner` gives the very module that is now `experiments.emulation.run`, so
`isinstance`, patching and pickles work under either name.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MODULES = {
    "topos.builtin": "topos.networks.builtin",
    "topos.csv_files": "topos.formats.tabular.lists",
    "topos.formats.excel": "topos.formats.tabular.excel",
    "topos.formats.tables": "topos.formats.tabular.delimited",
    "topos.hub": "topos.networks.topohub",
    "topos.idn": "topos.networks.idn",
    "topos.numerals": "topos.formats.numerals",
    "topos.square": "topos.formats.tabular.matrices",
    "topos.table": "topos.formats.tabular.cells",
}  # end
"""Old name to new. An old name is never used again for another module."""

PACKAGES = {old.rpartition(".")[0] for old in MODULES}


class _OldNames:
    """Last on `sys.meta_path`, so it is asked only for what no file provides."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name not in MODULES and name not in PACKAGES:
            return None
        return ModuleSpec(name, self, is_package=name in PACKAGES)  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """A package that is gone stays empty. A module gives way to its successor."""
        if new := MODULES.get(module.__name__):
            sys.modules[module.__name__] = import_module(new)


sys.meta_path.append(_OldNames())
