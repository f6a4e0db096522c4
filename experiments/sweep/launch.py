"""Checks and start-up for a cluster that can be done before Dask, which is slow, is imported."""

import os
import sys

from experiments import extras
from topos.errors import InputError

# Forking is not safe with macOS's libraries, and Windows has none.
START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"


def has_dask() -> bool:
    """Return whether the optional packages for a cluster are installed, without importing them."""
    return extras.has("sweep")


def require_dask(what: str = "sweeps need") -> None:
    """Raise a SwanbedError unless Dask is there or can be got. `what` begins the message."""
    extras.require("sweep", f"{what} Dask")


def check_flags(scheduler: str | None, workers: int | None) -> None:
    """Raise an InputError if --scheduler has no port, or is given together with --workers."""
    if scheduler is not None and workers:
        raise InputError("--workers is for a local cluster, and --scheduler has its own")
    if scheduler is not None and not scheduler.rpartition(":")[2].isdecimal():
        raise InputError(f"--scheduler: write it as tcp://HOST:8786, not {scheduler!r}")


def check_one_worker(workers: int | None) -> None:
    """Raise an InputError if several local workers are asked to emulate on the real clock."""
    if (workers or 1) > 1:
        raise InputError(
            "emulations run one to a machine on the real clock: drop --workers, or give "
            "--clock virtual or --scheduler"
        )


def cores() -> int:
    """Return how many CPU cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def warm_up(*modules: str) -> None:
    """Start the process that local workers are forked from, and do not wait for it.

    It imports once for all of them, while the client goes on with its own work.
    """
    if START_METHOD != "forkserver":
        return
    from multiprocessing import forkserver

    # It starts as `python -c`, which would import from the current folder.
    wanted = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    wanted |= dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    before = {name: os.environ[name] for name in wanted if name in os.environ}
    os.environ.update(wanted)
    try:
        forkserver.set_forkserver_preload(["experiments.sweep.cluster", *modules])
        forkserver.ensure_running()
    finally:
        for name in wanted:
            del os.environ[name]
        os.environ.update(before)
