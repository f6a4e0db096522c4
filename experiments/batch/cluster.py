"""Jobs on Dask: a local cluster, or a scheduler that is already running."""

import logging
import os
import pickle
import ssl
import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any
from unittest.mock import patch

import dask
from distributed import Client, KilledWorker, LocalCluster, Security, get_worker

from experiments import source
from experiments.batch.job import RESUME, BatchError, Job, Row, failure, perform
from experiments.emulation.clock import choose_clock
from topos.errors import InputError, SwanbedError

CONNECT_S = 10
NO_WORKER_S = 60
# Forking is not safe with macOS's libraries, and Windows has none.
START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
_LOOPBACK = "127.0.0.1"
_QUIET = {  # No pages, and no monitoring that takes the CPU from the runs.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.multiprocessing-method": START_METHOD,
}


@contextmanager
def connected(address: str | None) -> Iterator[Client]:
    """Yield a client of the scheduler at `address` or, for None, of a local one with no workers."""
    # Dask would print a traceback for a lost scheduler, which has a message of its own here.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        if address is None:
            _start_forkserver()
            stack.enter_context(dask.config.set(_QUIET))
            cluster = stack.enter_context(_local_cluster())
            yield stack.enter_context(Client(cluster, set_as_default=False))
            return
        try:
            client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"--scheduler: {error}; write it as tcp://HOST:8786") from None
        except (OSError, RuntimeError) as error:
            raise BatchError(f"no Dask scheduler answers at {address}: {error}") from None
        yield stack.enter_context(client)


class _OwnKey(Security):
    """Workers run what they are sent, maybe as root, so TLS keeps other users out.

    Dask closes connections without TLS's notice. With OpenSSL 3.4 or later, Python then reports
    that error on every other connection too (python/cpython#148594), so it must be no error.
    """

    def get_connection_args(self, role: str) -> Any:
        return _allowing_eof(super().get_connection_args(role))

    def get_listen_args(self, role: str) -> Any:
        return _allowing_eof(super().get_listen_args(role))


def _allowing_eof(arguments: dict[str, Any]) -> dict[str, Any]:
    arguments["ssl_context"].options |= getattr(ssl, "OP_IGNORE_UNEXPECTED_EOF", 0)  # OpenSSL 3's
    return arguments


def _local_cluster() -> LocalCluster:
    return LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host=_LOOPBACK,
        security=_OwnKey.temporary(),
        protocol="tls://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


def _start_forkserver() -> None:
    """Start the process that local workers are forked from. It imports once for all of them."""
    if START_METHOD != "forkserver":
        return
    from multiprocessing import forkserver

    # It starts as `python -c`, which would import from the current folder.
    wanted = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    wanted |= dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with patch.dict(os.environ, wanted):
        forkserver.set_forkserver_preload([__name__, "experiments.play"])
        forkserver.ensure_running()


def completed(client: Client, jobs: Iterable[Job], timeout_s: float) -> Iterator[tuple[Job, Row]]:
    """Do `jobs`, and yield each with its row as it ends. A lost worker's jobs go to another."""
    blamed = []
    for job, row in _dispatched(client, iter(jobs), timeout_s):
        if row is None:
            blamed.append(job)
        else:
            yield job, row
    # Dask counts a worker's death against the jobs that only waited there, so each is tried alone.
    for job in blamed:
        [(_, row)] = _dispatched(client, iter([job]), timeout_s)
        yield job, row or failure("every worker that tried this died; it may need more memory")


def _dispatched(
    client: Client, waiting: Iterator[Job], timeout_s: float
) -> Iterator[tuple[Job, Row | None]]:
    """A job's row is None if Dask gave it up, since too many of its workers died."""
    ended, sent = SimpleQueue[Any](), dict[Any, Job]()
    threads, counted_at = 0, -1e9
    last_row = last_worker = time.monotonic()
    while True:
        now = time.monotonic()
        if client.status != "running":
            raise BatchError(f"the scheduler is gone. {RESUME}")
        if now - counted_at > 1 or not threads:
            threads, counted_at = _threads(client), now
        last_worker = now if threads else last_worker
        if now - last_worker > NO_WORKER_S:
            raise BatchError(f"there has been no worker for {NO_WORKER_S} s. {RESUME}")
        if now - last_row > timeout_s:
            raise BatchError.after(timeout_s)
        # Enough to keep every thread busy, and no more: little is lost with a client.
        for job in islice(waiting, max(0, 2 * threads + 1 - len(sent))):
            future = client.submit(_perform, pickle.dumps(job), _versions(), timeout_s, pure=False)
            sent[future] = job
            future.add_done_callback(ended.put)
        if not sent:
            return
        try:
            row = _row(future := ended.get(timeout=1))
        except Empty:
            continue
        except TimeoutError:  # the result was lost with its worker, and is being made again
            ended.put(future)
            continue
        yield sent.pop(future), row
        future.release()
        last_row = time.monotonic()


def _threads(client: Client) -> int:
    try:
        return int(sum(client.nthreads(callback_timeout=NO_WORKER_S).values()))
    except OSError:
        raise BatchError(f"the scheduler is gone. {RESUME}") from None


def _row(future: Any) -> Row | None:
    try:
        return dict(future.result(timeout=2))
    except KilledWorker:
        return None
    except CancelledError:
        raise BatchError(f"the scheduler is gone, or cancelled the jobs. {RESUME}") from None
    except (BatchError, TimeoutError):
        raise
    except Exception as error:  # a job's own errors are in its row
        raise BatchError(f"a worker cannot take these jobs: {error!r}. {RESUME}") from None


def _versions() -> str:
    return f"Python {sys.version_info.major}.{sys.version_info.minor}, swanbed {source.digest()}"


def _perform(pickled: bytes, versions: str, timeout_s: float) -> Row:
    """Do a job on a worker. Each job checks its worker, since one may join at any time."""
    try:
        if versions != _versions():
            raise SwanbedError(f"it has {_versions()}, and the client has {versions}")
        if (job := pickle.loads(pickled)).emulates:
            from experiments.emulation.run import prepare_machine  # Linux only

            prepare_machine(choose_clock(job.emulates).clock)
    except SwanbedError as error:
        worker = get_worker().address
        raise BatchError(f"the worker {worker} cannot take these jobs: {error}. {RESUME}") from None
    return perform(job, timeout_s, get_worker().local_directory)  # Dask clears that after a kill
