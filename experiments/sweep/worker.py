"""What a worker does: play one job in a scratch folder, and return its row."""

import errno
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib import metadata
from pathlib import Path

from experiments.analysis.metrics import fell_behind, scaled_tcp
from experiments.play import SCHEME_FOLDER, Job
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.sweep.measures import measure
from experiments.sweep.model import Row, failure
from topos.errors import SwanbedError

# An abstract socket's name: it needs no file, and is free again however its holder ends.
MACHINE = "\0swanbed-sweep-emulation"

Play = Callable[[Scenario, Path], Results]


def why_unusable(version: str, simulated: bool, clock: str = "real") -> str | None:
    """Why this worker cannot take a sweep's jobs, if it cannot."""
    if (own := metadata.version("swanbed")) != version:
        return f"it has swanbed {own}, and the client has {version}"
    if not simulated:
        from testbed.machine.requirements import require_root, require_tools
        from testbed.virtual import kernel

        try:
            require_tools()
            if clock == "virtual":  # its first run builds the kernel, if there is none
                kernel.require_machine()
                kernel.find()
            elif clock == "real":
                require_root()
        except SwanbedError as error:
            return str(error)
    return None


def perform(job: Job, timeout_s: float, scratch: str | None = None) -> Row:
    """Play `job` in a temporary folder and return its row. An error gives a failed row."""
    with tempfile.TemporaryDirectory(prefix="swanbed-", dir=scratch) as name:
        folder = Path(name)
        try:
            job = job.unpacked(folder)

            def play(scenario: Scenario, out: Path) -> Results:
                return job.model_copy(update={"scenario": scenario}).play(out, illustrate=False)

            with machine_alone(timeout_s) if job.on_real_clock else nullcontext():
                return with_retry(job.scenario, folder, play)
        except Exception as error:
            return failed_in(folder, error)


def failed_in(folder: Path, error: Exception) -> Row:
    """Return the failed row for `error`, with the end of each testbed log under `folder`."""
    text = str(error) if isinstance(error, SwanbedError) else repr(error)
    # The scratch folder is about to go, so the message must not point into it.
    text = text.partition(". What was measured")[0]
    text = text.replace(f"{folder / SCHEME_FOLDER}/", "").replace(f"{folder}/", "")
    logs = sorted(folder.glob("*/logs/testbed.log"))
    return failure(text) | {"log": [f.read_text(errors="replace")[-4000:] for f in logs]}


def attempts(scenario: Scenario, out: Path, play: Play) -> list[Results]:
    """Play a scenario and, if the machine fell behind, once more at the scale that it suggests."""
    first = play(scenario, out)
    if first.summary.get("clock") == "virtual":
        return [first]  # the machine cannot have fallen behind
    if not fell_behind(fidelity := first.summary["fidelity"]):
        return [first]
    if first.summary.get("lowered") and scaled_tcp(
        first
    ):  # a scale of ours would pass as the user's
        return [first, play(scenario, out.with_name(f"{out.name}-again"))]
    slower = scenario.with_emulation(scale=fidelity.get("try_scale", first.summary["scale"]))
    return [first, play(slower, out.with_name(f"{out.name}-again"))]


def with_retry(scenario: Scenario, folder: Path, play: Play) -> Row:
    """Return the row of the last of `attempts`, noting the scale of a degraded first one."""
    *degraded, last = attempts(scenario, folder / "run", play)
    marks = {"degraded_at_scale": degraded[0].summary["scale"]} if degraded else {}
    return measure(last) | marks


@contextmanager
def machine_alone(
    timeout_s: float, name: str = MACHINE, on_wait: Callable[[], None] | None = None
) -> Iterator[None]:
    """Hold the machine-wide lock on emulation, waiting up to `timeout_s` for other workers."""
    deadline = time.monotonic() + timeout_s
    with socket.socket(socket.AF_UNIX) as claim:
        while True:
            try:
                claim.bind(name)
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            if time.monotonic() > deadline:
                raise SwanbedError(f"other emulations held the machine for {timeout_s:g} s")
            if on_wait:
                on_wait()
                on_wait = None
            time.sleep(0.2)
        yield
