"""Where cells run, on a cluster or in this process, and where finished ones are kept."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from experiments.papers.harness.cells import Cell, Computation, Emulation, Say, perform
from experiments.results import Results
from experiments.sweep import launch
from experiments.sweep.model import Row
from experiments.sweep.store import Store

TIMEOUT_S = 3600.0
METHOD = 3
"""Raise this when a release changes how experiments measure, so that no stale value is reused."""


@dataclass
class CellRunner:
    """Runs cells, here or on a Dask cluster, and stores their results for a later resume.

    With the defaults, every cell runs in this process and nothing is stored.
    """

    store: Store | None = None
    scheduler: str | None = None
    workers: int = 1
    ran: set[str] = field(default_factory=set)
    skipped: set[str] = field(default_factory=set)
    _client: Any = None
    _size: int = 0
    _stack: ExitStack = field(default_factory=ExitStack)
    virtual: bool = False
    """Whether emulations are on the virtual clock, and so can share a machine."""

    def kept(self, key: str) -> Row | None:
        """Return the stored row for `key`, or None if there is none or its run's files are gone."""
        if self.store is None or (row := self.store.finished(key)) is None:
            return None
        if row.get("method") != METHOD:
            return None
        if "runs" in row and not (self._results(row).folder / "summary.json").is_file():
            return None
        self.skipped.add(key)
        return self._with_results(row)

    def keep(self, key: str, row: Row) -> None:
        """Store a finished row, if there is a store, and count its key as run."""
        if self.store:
            plain = {name: each for name, each in row.items() if name != "results"}
            self.store.keep(key, plain | {"method": METHOD})
        self.ran.add(key)

    def spreads(self, cells: Collection[Cell]) -> bool:
        """Whether these cells go to a cluster. Local workers take none on the real clock."""
        sharing = self.virtual or all(isinstance(cell, Computation) for cell in cells)
        return self.scheduler is not None or (sharing and self.workers > 1)

    def run(self, cells: Collection[Cell], say: Say) -> Iterator[tuple[str, Row]]:
        """Run the cells and yield each key and row as it ends. A failure here is raised."""
        if not cells:
            return
        if self.scheduler is not None or (self.spreads(cells) and len(cells) > 1):
            ended = self._on_cluster(cells, say)
        else:
            ended = ((cell.key, self._begin(cell).run(TIMEOUT_S, say)) for cell in cells)
        for key, row in ended:
            self.keep(key, row)
            yield key, self._with_results(row)

    def connect(self, emulated: bool, size: int = 1) -> None:
        """Connect to the scheduler, or start or grow a local cluster of `size` workers.

        Raises ClusterError if the workers cannot do the work, which `emulated` describes.
        """
        if self.scheduler is None:
            launch.warm_up("experiments.papers.harness.model")
        from experiments.sweep import cluster  # Dask is slow to import, and an extra

        if self._client is None:
            self._client = self._stack.enter_context(cluster.connected(self.scheduler, size))
            self._size = size
        elif self.scheduler is None and size > self._size:
            self._client.cluster.scale(size)
            self._size = size
        cluster.check_workers(self._client, not emulated, "virtual" if self.virtual else "real")

    def close(self) -> None:
        """Disconnect from the cluster, and stop it if it is a local one."""
        self._client = None
        self._stack.close()

    def _on_cluster(self, cells: Collection[Cell], say: Say) -> Iterator[tuple[str, Row]]:
        emulated = any(isinstance(cell, Emulation) for cell in cells)
        self.connect(emulated, min(self.workers, len(cells)))
        from experiments.sweep.cluster import completed

        say(f"  {len(cells)} {'emulations' if emulated else 'cells'} on the cluster")
        jobs = {cell.key: self._begin(cell) for cell in sorted(cells, key=_packets, reverse=True)}
        for key, row in completed(self._client, jobs, TIMEOUT_S, perform):
            cell = jobs[key]
            yield key, cell.received(row) if isinstance(cell, Emulation) else row

    def _begin(self, cell: Cell) -> Cell:
        if isinstance(cell, Emulation):
            if self.scheduler is None and not self.virtual:
                self.close()  # even idle workers take some of the machine
            if self.store:
                if self.store.begun(cell.key):
                    cell.clear()
                self.store.keep(cell.key, {"status": "pending"})
        return cell

    def _results(self, row: Row) -> Results:
        assert self.store
        return Results(self.store.folder / row["experiment"] / row["runs"][-1]["folder"])

    def _with_results(self, row: Row) -> Row:
        lacking = "runs" in row and "results" not in row
        return row | {"results": self._results(row)} if lacking else row


def _packets(cell: Cell) -> float:
    """Rank a cell by its work, so that the longest start first and no core idles at the end."""
    if isinstance(cell, Computation):
        return 0
    return cell.scenario.duration_s * (cell.scenario.emulation.scale or 1)
