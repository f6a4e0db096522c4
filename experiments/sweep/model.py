"""A sweep once it is resolved into runs."""

from dataclasses import dataclass

from experiments.batch.job import Job


@dataclass(frozen=True)
class Run:
    """One run of a sweep: a point of the grid, a seed, and which repeat it is, from 1."""

    point: tuple[str, ...]  # a value for each key of the grid, as it was written
    seed: int | None
    repeat: int
    job: Job


@dataclass(frozen=True)
class Sweep:
    """A sweep's file once it is read: the keys of its grid, and every run to do."""

    name: str
    grid: tuple[str, ...]
    simulate: bool
    timeout_s: float  # the longest wait for the next run to end
    runs: tuple[Run, ...]

    @property
    def mode(self) -> str:
        """Either "simulated" or "emulated", as in a run's summary."""
        return "simulated" if self.simulate else "emulated"

    @property
    def how(self) -> str:
        """The mode in words, for a title."""
        if all(run.job.emulates and run.job.emulates.emulation.is_virtual for run in self.runs):
            return "emulated on the virtual clock"
        return self.mode
