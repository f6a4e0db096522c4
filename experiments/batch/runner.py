"""Do the jobs that a batch's folder lacks, in this process or on Dask."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from experiments import extras
from experiments.batch.job import BatchError, Job, Row, perform
from experiments.batch.store import Store
from experiments.deadline import raise_in
from experiments.output import warn
from topos.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

TIMEOUT_S = 3600.0
SMALL_S = 10.0
"""With less work than this left, starting workers would cost more time than it saves."""


def check_workers(scheduler: str | None, workers: int | None, real_clock: bool = False) -> None:
    """Raise unless --scheduler and --workers can be obeyed, for jobs on the `real_clock` or not."""
    if scheduler is not None and workers:
        raise InputError("--workers is for a local cluster, and --scheduler has its own")
    if scheduler is not None and not scheduler.rpartition(":")[2].isdecimal():
        raise InputError(f"--scheduler: write it as tcp://HOST:8786, not {scheduler!r}")
    if real_clock and (workers or 1) > 1:
        raise InputError(
            "emulations run one to a machine on the real clock: drop --workers, or give "
            "--clock virtual or --scheduler"
        )
    if scheduler is not None or (workers or 1) > 1:
        extras.require("sweep", "--scheduler and --workers need Dask")


def cores() -> int:
    """Return how many CPU cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Batch(ExitStack):
    """Runs jobs into `store`. As a context manager, it locks that and stops its own workers.

    With no `scheduler` and no count of `workers`, jobs run here until the rest proves to be long.
    It gives up if no job ends in `timeout_s`.
    """

    def __init__(
        self,
        store: Store,
        scheduler: str | None = None,
        workers: int | None = None,
        on_progress: Callable[[int, int], None] = lambda done, total: None,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        super().__init__()
        self.store, self.scheduler = store, scheduler
        self._workers, self._on_progress, self._timeout_s = workers, on_progress, timeout_s
        self._client: Client | None = None
        self._cluster = ExitStack()
        self.ran: set[str] = set()
        self.kept: set[str] = set()
        """The keys of the jobs that an earlier command had done."""

    def __enter__(self) -> "Batch":
        self.enter_context(self.store.locked())
        self.enter_context(self._cluster)
        return self

    def run(self, jobs: Iterable[Job]) -> None:
        """Do each of `jobs` that is not done. Of several with one key, the first is taken."""
        distinct: dict[str, Job] = {}
        for job in jobs:
            distinct.setdefault(job.key, job)
        missing = [job for job in distinct.values() if not self.store.is_done(job.key)]
        self.kept |= distinct.keys() - {job.key for job in missing} - self.ran
        self._on_progress(done := len(distinct) - len(missing), len(distinct))
        for count, (job, row) in enumerate(self._completed(missing), done + 1):
            self.store.keep(job, row)
            self.ran.add(job.key)
            self._on_progress(count, len(distinct))

    def _completed(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Row]]:
        alone = self.scheduler is None and any(job.on_real_clock for job in jobs)
        if alone:  # even idle workers take some of the machine
            self._client = None
            self._cluster.close()
        began = time.monotonic()
        for done, job in enumerate(jobs):
            left = len(jobs) - done
            # An emulation is known to be long. Other jobs are judged by those before them.
            each_s = math.inf if job.emulates else (time.monotonic() - began) / max(done, 1)
            if not alone and self._spreads(left, left * each_s):
                yield from self._on_cluster(jobs[done:])
                return
            with _stopping_after(self._timeout_s):
                row = perform(job, self._timeout_s)
            yield job, row

    def _spreads(self, jobs: int, work_s: float) -> bool:
        if self.scheduler is not None or self._client is not None:
            return True
        if self._workers is None and jobs > 1 and work_s > SMALL_S:
            self._workers = cores()
            if self._workers > 1 and not extras.obtain("sweep"):
                warn(extras.how_to_install("sweep", "running on every core needs Dask"))
                self._workers = 1
        return jobs > 1 and (self._workers or 1) > 1

    def _on_cluster(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Row]]:
        from experiments.batch import cluster  # Dask is slow to import, and an extra

        if self._client is None:
            self._client = self._cluster.enter_context(cluster.connected(self.scheduler))
        if self.scheduler is None:
            local, wanted = self._client.cluster, min(self._workers or 1, len(jobs))
            local.scale(max(wanted, len(local.worker_spec)))
        longest_first = sorted(jobs, key=_packets, reverse=True)  # so that no core idles at the end
        return cluster.completed(self._client, longest_first, self._timeout_s)


def _packets(job: Job) -> float:
    return job.emulates.duration_s * (job.emulates.emulation.scale or 1) if job.emulates else 0


@contextmanager
def _stopping_after(timeout_s: float) -> Iterator[None]:
    """Interrupt the block, which lets an emulation tidy up. A signal might be ignored."""
    timer = threading.Timer(timeout_s, raise_in, [threading.get_ident(), KeyboardInterrupt])
    began = time.monotonic()
    try:
        timer.start()
        yield
    except KeyboardInterrupt:
        if time.monotonic() - began < timeout_s:
            raise
        raise BatchError.after(timeout_s) from None
    finally:
        timer.cancel()
