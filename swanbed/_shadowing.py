"""Notice a user's file that Python would import in place of one of swanbed's packages."""

from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("topos", "controller", "testbed", "experiments", "swanbed")


def refuse_shadows() -> None:
    """Raise an ImportError that names the file, if a name in `PACKAGES` is not swanbed's own."""
    root = Path(__file__).resolve().parents[1]
    for name in PACKAGES:
        spec = find_spec(name)
        place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if place and Path(place).resolve() != (root / name / "__init__.py").resolve():
            raise ImportError(
                f"{place} hides swanbed's own package {name!r}. Rename it, or start Python "
                "with -P from another folder, so that it is not on the import path",
                name=name,
                path=place,
            )
