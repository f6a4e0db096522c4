"""One job of a batch: how it is known, and how any process does it."""

import hashlib
import socket
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from experiments import archive, source
from experiments.analysis.metrics import fell_behind, scaled_tcp
from experiments.emulation.clock import choose_clock
from experiments.results import Results
from experiments.scenario import Scenario
from topos.errors import SwanbedError

MACHINE = "swanbed-sweep-emulation"
RESUME = "Finished work is kept: give the same command to go on"

Row = dict[str, Any]
"""A job's result, which JSON can hold. Its `status` is valid, degraded or failed."""


class BatchError(SwanbedError):
    """No job can be done, so there is no use in going on to the next."""

    @classmethod
    def after(cls, timeout_s: float) -> "BatchError":
        """Return the error for a batch that has made no progress for so long."""
        return cls(f"nothing ended in {timeout_s:g} s, which is the `timeout`. {RESUME}")


@dataclass(frozen=True)
class Job:
    """A piece of work, and the key under which its result is kept."""

    key: str
    work: Callable[[Path], Row]
    """It is given an empty folder. A cluster must be able to pickle it."""
    emulates: Scenario | None = None
    """The scenario, if the work sends packets."""
    keep_in: str | None = None
    """Where in the batch's folder to keep the folders that the work leaves in its own."""

    @property
    def on_real_clock(self) -> bool:
        """Whether this machine would emulate it in real time, which needs root and every core."""
        return self.emulates is not None and choose_clock(self.emulates).clock == "real"


def key_of(*parts: object) -> str:
    """Hash all that decides a job's result. swanbed's own code is always a part of that."""
    return hashlib.sha256(to_json([source.digest(), parts])).hexdigest()[:24]


def failure(problem: str) -> Row:
    """Return the row of a job that failed, with `problem` as the reason."""
    return {"status": "failed", "problem": problem}


def perform(job: Job, timeout_s: float, scratch: str | None = None) -> Row:
    """Do a job in a temporary folder under `scratch`. An error gives a failed row.

    Files to keep are packed into the row, since a worker may not share the client's disk.
    """
    with tempfile.TemporaryDirectory(prefix="swanbed-", dir=scratch) as name:
        folder = Path(name)
        try:
            with machine_alone(timeout_s) if job.on_real_clock else nullcontext():
                row = job.work(folder)
        except KeyboardInterrupt:
            raise KeyboardInterrupt from None  # a run's own message would point into `folder`
        except Exception as error:
            row = _failed(error, folder)
        if job.keep_in is None:
            return row
        files = {f.relative_to(folder).as_posix(): f for f in folder.rglob("*") if f.is_file()}
        return row | {"files": archive.pack({name: f.read_bytes() for name, f in files.items()})}


def _failed(error: Exception, folder: Path) -> Row:
    text = str(error) if isinstance(error, SwanbedError) else f"{type(error).__name__}: {error}"
    # The folder is about to go, so the message must not point into it.
    text = text.partition(". What was measured")[0].replace(f"{folder}/", "")
    logs = [log.read_text(errors="replace")[-4000:] for log in folder.glob("*/logs/testbed.log")]
    return failure(text) | {"log": logs, "traceback": traceback.format_exc()}


def attempts(
    scenario: Scenario, out: Path, play: Callable[[Scenario, Path], Results]
) -> list[Results]:
    """Play a scenario and, if the machine fell behind, once more at the scale that it suggests."""
    summary = (first := play(scenario, out)).summary
    if summary.get("clock") == "virtual" or not fell_behind(summary["fidelity"]):
        return [first]
    if not (summary.get("lowered") and scaled_tcp(first)):  # our scale would pass as the user's
        scale = summary["fidelity"].get("try_scale", summary["scale"])
        scenario = scenario.with_emulation(scale=scale)
    return [first, play(scenario, out.with_name(f"{out.name}-again"))]


@contextmanager
def machine_alone(timeout_s: float, name: str = MACHINE) -> Iterator[None]:
    """Hold the machine-wide lock on emulation, waiting up to `timeout_s` for other batches."""
    from testbed.machine.system import claim, wait_until  # Linux only

    with socket.socket(socket.AF_UNIX) as holder:
        wait_until(lambda: claim(holder, name), "emulations that held the machine", timeout_s)
        yield
