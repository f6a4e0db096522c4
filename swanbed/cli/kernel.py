"""`swanbed kernel`: build the virtual clock's kernel ahead of a run, or for other machines."""

import sys
from pathlib import Path

from experiments.output import print_json, say
from experiments.recording.interrupts import ending_as_ctrl_c
from swanbed.cli.arguments import AS_JSON, option
from topos.errors import InputError, SwanbedError


def kernel(
    source: Path | None = option(
        "FILE", "A tarball or .deb of Linux. [default: the distribution's]"
    ),
    find: bool = option("--find", "Fail, and do not build, if it is missing."),
    as_json: bool = AS_JSON,
) -> None:
    """Build the virtual clock's kernel, and print where it is."""
    if source and find:
        raise InputError("--find builds nothing, so it does not go with --source")
    if sys.platform != "linux":
        raise SwanbedError(
            "the virtual clock needs Linux on x86-64: docs/install.md shows how to make a VM"
        )
    from experiments import extras
    from testbed.virtual import kernel as kernels

    kernels.require_machine()
    path = None if source else kernels.find()
    if not path and find:
        raise SwanbedError("the virtual clock's kernel is not built: run `swanbed kernel`")
    if not path:
        with ending_as_ctrl_c():
            extras.set_up("compiler")
            path = kernels.build(say, source)
    if as_json:
        print_json({"path": str(path), "version": kernels.version(path)})
    else:
        print(path)
