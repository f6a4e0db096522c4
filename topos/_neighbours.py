"""Share a package's name with a user's folder that has no `__init__.py`.

Python prefers any installed package to such a folder, so installing swanbed would otherwise hide
a project's own `experiments/` from its tests.
"""

import sys
from contextlib import suppress
from pathlib import Path


def folders_named(package: str) -> list[str]:
    """The folders of that name on the import path that are not packages in their own right."""
    found = []
    for folder in (Path(entry, package) for entry in sys.path):
        with suppress(OSError):  # the working directory may be gone, or closed to us
            if folder.is_dir() and not (folder / "__init__.py").exists():
                found.append(str(folder.absolute()))
    return found
