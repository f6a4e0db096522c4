"""Jobs on Dask: a local cluster, or a scheduler that is already running."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import metadata
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster, get_worker

from experiments.sweep import launch
from experiments.sweep import worker as work
from experiments.sweep.model import ClusterError, Row, failure
from topos.errors import InputError

CONNECT_S = 10
NO_WORKER_S = 60
RESUME = "Finished runs are kept: give the same command to go on"
_LOOPBACK = "127.0.0.1"
_QUIET = {  # No pages, and no monitoring that takes the CPU from the runs.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.multiprocessing-method": launch.START_METHOD,
}

Perform = Callable[[Any, float, str], Row]
"""What a worker does with a job, the timeout and a scratch folder."""


@contextmanager
def connected(address: str | None, workers: int) -> Iterator[Client]:
    """Yield a client of the scheduler at `address` or, for None, of `workers` local workers."""
    # Dask would print a traceback for a lost scheduler, which has a message of its own here.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        if address is None:
            launch.warm_up()
            stack.enter_context(dask.config.set(_QUIET))
            cluster = stack.enter_context(_local_cluster(workers))
            yield stack.enter_context(Client(cluster, set_as_default=False))
            return
        try:
            client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"--scheduler: {error}; write it as tcp://HOST:8786") from None
        except (OSError, RuntimeError) as error:
            raise ClusterError(f"no Dask scheduler answers at {address}: {error}") from None
        yield stack.enter_context(client)


def _local_cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        security=True,  # Workers run what they are sent, maybe as root: keep other users out.
        protocol="tls://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


def check_workers(client: Client, simulate: bool, clock: str = "real") -> None:
    """Wait for a worker. Raises ClusterError if none comes, or if one cannot do these runs."""
    try:
        client.wait_for_workers(1, timeout=NO_WORKER_S)
    except TimeoutError:
        raise ClusterError(f"the scheduler had no worker for {NO_WORKER_S} s: start one") from None
    answers = client.run(
        work.why_unusable,
        metadata.version("swanbed"),
        simulate,
        clock,
        on_error="return",
        callback_timeout=120,
    )
    for worker, problem in answers.items():
        if problem and not isinstance(problem, OSError):  # one that has just gone does no harm
            raise ClusterError(f"the worker {worker} cannot take these runs: {problem}")


def completed(
    client: Client,
    jobs: Mapping[str, Any],
    timeout_s: float,
    perform: Perform = work.perform,
) -> Iterator[tuple[str, Row]]:
    """Run `jobs`, and yield each key and row as it ends. A lost worker's jobs go to another."""
    waiting, ended = iter(jobs.items()), SimpleQueue[Any]()
    sent: dict[Any, str] = {}
    threads, counted_at = 0, -1e9
    last_row = last_worker = time.monotonic()
    while True:
        now = time.monotonic()
        if client.status != "running":
            raise ClusterError(f"the scheduler is gone. {RESUME}")
        if now - counted_at > 1:
            threads, counted_at = _threads(client), now
        last_worker = now if threads else last_worker
        if now - last_worker > NO_WORKER_S:
            raise ClusterError(f"there has been no worker for {NO_WORKER_S} s. {RESUME}")
        if now - last_row > timeout_s:
            raise ClusterError(f"no run ended in {timeout_s:g} s, which is the `timeout`. {RESUME}")
        # Enough to keep every thread busy, and no more: little is lost with a client.
        for key, job in islice(waiting, max(0, 2 * threads + 1 - len(sent))):
            future = client.submit(_perform, partial(perform, job), timeout_s, pure=False)
            sent[future] = key
            future.add_done_callback(ended.put)
        if not sent:
            return
        try:
            future = ended.get(timeout=1)
        except Empty:
            continue
        if (row := _row(future)) is None:
            ended.put(future)
        else:
            yield sent.pop(future), row
            future.release()
            last_row = time.monotonic()


def _threads(client: Client) -> int:
    try:
        return int(sum(client.nthreads(callback_timeout=NO_WORKER_S).values()))
    except OSError:
        raise ClusterError(f"the scheduler is gone. {RESUME}") from None


def _row(future: Any) -> Row | None:
    """Return a job's row, or None if it was lost with its worker and is being made again."""
    try:
        return dict(future.result(timeout=2))
    except TimeoutError:
        return None
    except KilledWorker:
        return failure("every worker that tried this run died; it may need more memory")
    except CancelledError:
        raise ClusterError(f"the scheduler is gone, or cancelled the runs. {RESUME}") from None
    except Exception as error:
        return failure(repr(error))


def _perform(job: Callable[[float, str], Row], timeout_s: float) -> Row:
    # Dask clears the folders of killed workers.
    return job(timeout_s, get_worker().local_directory)
