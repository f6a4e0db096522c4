"""Create a run's folder, and leave a summary in it however the run ends."""

import contextlib
import errno
import json
import os
import platform
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any

from controller.te.schemes import paths_of
from experiments import source
from experiments.analysis import metrics
from experiments.analysis.expectations import judged
from experiments.bundle import files_of
from experiments.loader.writer import as_played, to_yaml
from experiments.recording.interrupts import DeferredInterrupts, Interrupted
from experiments.recording.recorder import settle_losses, write_delays
from experiments.results import FORMAT, Results
from experiments.scenario import Scenario
from experiments.summary import Check, Mode, Summary
from testbed.messages import Listener, Message
from topos.errors import InputError, SwanbedError

PACKAGES = ("swanbed", "highspy", "numpy", "scipy")
RESERVE = ".reserve"  # room for the last summary, should the disk fill up
INTERRUPTED = "the run was interrupted"
UNFINISHED = "the run has not reached its end"
FULL = "the disk that holds the results is full"
NO_ROOM = (errno.ENOSPC, errno.EDQUOT)

AtEnd = Callable[[Results], None] | None
"""What makes the report of a run, even of one that failed or was interrupted."""


def check_free(out: Path | None) -> None:
    """Raise an InputError unless `out` is None, does not exist, or is an empty folder."""
    if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(
            f"{out} is not empty, and results are never overwritten: choose another --out"
        )


def opening_summary(scenario: Scenario, mode: Mode, scale: float, interval_s: float) -> Summary:
    """Return the summary of a run that has not finished, which is what a killed run leaves."""
    unfinished = Check(name=metrics.COMPLETE, passed=False, detail=UNFINISHED)
    return {
        "format": FORMAT,
        "mode": mode,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": source.command,
        "scenario": scenario.model_dump(mode="json", by_alias=True),
        "paths": paths_of(scenario.control)[0],
        "versions": {name: metadata.version(name) for name in PACKAGES}
        | {"swanbed's source": source.digest()},
        "host": {"platform": platform.platform(), "python": platform.python_version()},
        "scale": scale,
        "interval_s": interval_s,
        "delays": "uninflated",
        "fidelity": {"verdict": "degraded", "checks": [unfinished]},
        "flows": [],
        "events": [],
    }


@contextlib.contextmanager
def recording(
    summary: Summary, out: Path | None, on_message: Listener, at_end: AtEnd = None
) -> Iterator[Path]:
    """Create the run's folder and yield it; then write the final summary, and call `at_end`.

    A signal may stop the run or its report, but never the writing of a summary.
    """
    mode, scale, virtual = summary["mode"], summary["scale"], summary.get("clock") == "virtual"
    start = Message(kind="start", mode=mode, virtual=virtual, scale=scale)
    folder, problem = None, None
    try:
        with DeferredInterrupts() as signals:
            folder = _open(summary, out)
            try:
                with signals.released():
                    on_message(start | {"folder": str(folder)})
                    yield folder
            except BaseException as error:
                problem = _problem(error, folder)
                if isinstance(error, SwanbedError) or problem == FULL:
                    raise SwanbedError(_with_folder_hint(problem, folder)) from None
                raise
            finally:
                try:
                    results = _finish(folder, problem)
                    if at_end and problem != FULL and signals.count < 2:
                        with signals.released():
                            at_end(results)
                finally:
                    chown_to_sudo_user(list(folder.rglob("*")))
    except KeyboardInterrupt:
        if folder is None:
            raise
        what = problem or "the run reached its end, and its report was interrupted"
        raise Interrupted(_with_folder_hint(what, folder)) from None


def _with_folder_hint(problem: str, folder: Path) -> str:
    return f"{problem}. What was measured, and the logs, are in {folder}"


def _problem(error: BaseException, folder: Path) -> str:
    if not isinstance(error, Exception):
        return INTERRUPTED
    # A large write that fails leaves room, and a process that dies of a full disk cannot say so.
    if str(error).startswith(tuple(f"[Errno {n}]" for n in NO_ROOM)) or _is_full(folder):
        return FULL
    return str(error) if isinstance(error, SwanbedError) else f"the run failed: {error!r}"


def _is_full(folder: Path) -> bool:
    """Test for a full disk by writing to it, since the free space it reports ignores quotas."""
    try:
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(bytes(1 << 14))
    except OSError as error:
        return error.errno in NO_ROOM
    return False


def _open(summary: Summary, out: Path | None) -> Path:
    control = summary["scenario"]["control"]
    bundle = files_of(scheme := control["scheme"])
    folder = claim(out, summary["scenario"]["name"], "summary.json")
    try:
        if bundle:  # The original is what runs, since it may read other files beside it.
            control["scheme"], summary["host"]["scheme"] = bundle.stored(scheme, folder), scheme
            summary["versions"]["scheme"] = bundle.digest
        _write_summary(folder, text := _encoded(summary))
        (folder / RESERVE).write_bytes(bytes(len(text) + _figures_bytes(summary["scenario"])))
        for part in ("logs", "raw"):
            (folder / part).mkdir()
    except OSError as error:
        for name in (RESERVE, "summary.json"):  # so that the same --out will do again
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / "schemes", ignore_errors=True)
        raise SwanbedError(
            f"cannot write in {folder}: {error.strerror}. Make room, or choose another --out"
        ) from None
    chown_to_sudo_user(list(folder.iterdir()))
    return folder


def _figures_bytes(scenario: dict[str, Any]) -> int:
    """Overestimate the bytes that the figures add to a summary: impacts list every entry."""
    entries, events = len(scenario["traffic"]), len(scenario["events"])
    return min(16_000 + 500 * entries + 3000 * events * (entries + 1), 4_000_000)


def claim(out: Path | None, name: str, mark: str) -> Path:
    """Create and return `out`, or else runs/NAME-TIME. Creating the file `mark` settles a race."""
    stem = "".join(c if c.isalnum() or c in "-_" else "_" for c in name)[:60]
    stem += time.strftime("-%Y%m%d-%H%M%S")
    for attempt in count(1):
        folder = out or Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        new = [path for path in (folder, *folder.parents) if not path.exists()]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileExistsError):
                (folder / mark).touch(exist_ok=False)
                break
        except OSError as error:
            raise InputError(
                f"cannot make {folder}: {error.strerror}. Choose another --out"
            ) from None
        if out:
            raise InputError(f"another run has just taken {out}")
    chown_to_sudo_user(new)
    return folder


def _finish(folder: Path, problem: str | None) -> Results:
    shutil.rmtree(folder / "api", ignore_errors=True)  # a killed sandbox has left its sockets
    results = Results(folder)
    if results.summary.get("live"):
        results.scenario = as_played(results.scenario, results.log)
        played = results.scenario.model_dump(mode="json", by_alias=True, exclude={"control"})
        results.summary["scenario"] |= played
    with contextlib.suppress(OSError):  # with no room for new files, readers correct the old
        settle_losses(results)
    results.add(metrics.figures(results, problem))
    results.add(judged(results))
    if health := results.lines("raw/health.jsonl"):
        results.summary["memory_mb"] = health[-1].get("memory_mb")
        results.summary["host"]["delay"] = health[-1].get("delay")
    try:
        _write_summary(folder, _encoded(results.summary))
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        # The figures have outgrown the reserve. A reader computes them again from the samples.
        abridged = results.summary | {"flows": [], "events": [], "abridged": True}
        _write_summary(folder, _encoded(abridged))
        if not problem:
            raise SwanbedError(_with_folder_hint(FULL, folder)) from None
    with contextlib.suppress(OSError):  # the same figures can be read from raw/
        write_delays(results)
    if results.summary.get("live") and problem != FULL:
        (folder / "played.yaml").write_text(to_yaml(results.scenario, folder), "utf-8")
    return results


def _encoded(summary: Summary) -> bytes:
    return json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n"


def _write_summary(folder: Path, text: bytes) -> None:
    """Write over the reserve file, whose disk space is already ours, and rename it into place."""
    draft = folder / RESERVE
    draft.touch()
    with draft.open("r+b") as file:
        file.write(text)
        file.truncate()
    draft.replace(folder / "summary.json")


def chown_to_sudo_user(paths: list[Path]) -> None:
    """Under sudo, make the user who ran it the owner of `paths`."""
    if "SUDO_UID" in os.environ:
        for path in paths:
            try:
                os.lchown(path, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))
            except OSError:
                return  # a shared folder may have no owners
