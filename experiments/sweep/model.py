"""A sweep once it is resolved, and the jobs that its workers are sent."""

from dataclasses import dataclass
from typing import Any

from experiments import play
from topos.errors import SwanbedError

Row = dict[str, Any]


class ClusterError(SwanbedError):
    """The cluster can do no run, so there is no use in going on to the next."""


@dataclass(frozen=True)
class Run:
    """One run of a sweep: a point of the grid, a seed, and which repeat it is, from 1."""

    point: tuple[str, ...]  # a value for each key of the grid, as it was written
    seed: int | None
    repeat: int
    key: str  # changes with anything that could change the result
    job: play.Job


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
    def needs_machine_alone(self) -> bool:
        """Whether any run would be on the real clock here. Others do not disturb each other."""
        return any(run.job.on_real_clock for run in self.runs)

    @property
    def clock(self) -> str:
        """The clock that the runs ask for; of several, the one that asks most of a machine."""
        asked = {run.job.scenario.emulation.clock for run in self.runs}
        return next(clock for clock in ("real", "auto", "virtual") if clock in asked)

    @property
    def how(self) -> str:
        """The mode in words, for a title."""
        return self.mode + " on the virtual clock" * (not self.simulate and self.clock == "virtual")


def failure(problem: str) -> Row:
    """Return the row of a run that failed, with `problem` as the reason."""
    return {"status": "failed", "problem": problem}
