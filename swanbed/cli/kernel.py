"""`swanbed kernel`: build the virtual clock's kernel ahead of a run, or for other machines."""

from pathlib import Path

from experiments import extras
from experiments.output import print_json, say
from testbed.virtual import kernel as kernels
from topos.errors import SwanbedError


def kernel(source: Path | None, only_find: bool, as_json: bool) -> None:
    """Print the kernel's path, after building it if there is none or `source` is given."""
    kernels.require_machine()
    path = None if source else kernels.find()
    if not path and only_find:
        raise SwanbedError("the virtual clock's kernel is not built: run `swanbed kernel`")
    if not path:
        extras.set_up("compiler")
        path = kernels.build(say, source)
    if as_json:
        print_json({"path": str(path), "version": kernels.version(path)})
    else:
        print(path)
