"""The server's end: play the job in a folder, and tell of it on stdout, which is a file."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from controller.te.plugins import file_of
from experiments.results import Results
from experiments.scenario import Scenario
from topos.errors import InputError, SwanbedError
from topos.model import Pair

MARK = "\x1e"  # before a message, to tell it from what set-up or a scheme prints
SCHEME_FOLDER = "scheme"


class Job(BaseModel):
    """What a client asks a server to run: a scenario, its mode, and the links to capture."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    scenario: Scenario
    simulate: bool
    captured: tuple[Pair, ...] = ()
    scheme_file: str | None = None  # the name of the copy in SCHEME_FOLDER

    def files(self) -> dict[str, bytes]:
        """The job's folder, as the client sends it."""
        job, files = self, {}
        if parts := file_of(self.scenario.control.scheme):
            file = Path(parts[0])
            job = self.model_copy(update={"scheme_file": file.name})
            files[f"{SCHEME_FOLDER}/{file.name}"] = file.read_bytes()
        return files | {"job.json": json.dumps(job.model_dump(mode="json", by_alias=True)).encode()}

    @classmethod
    def read(cls, data: bytes) -> "Job":
        """Parse a job.json. Raises SwanbedError if this version cannot read it."""
        try:
            return cls.model_validate(json.loads(data))
        except (ValidationError, ValueError):
            raise SwanbedError(
                "the job was written by another version of swanbed; use the same at both ends"
            ) from None


def serve(folder: Path) -> None:
    """Play the job in `folder` into its `results`. Bad input exits with 2, other errors with 1."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored in a shell's background
    threading.Thread(target=_stop_when_asked, args=(folder / "stop",), daemon=True).start()
    try:
        _play(Job.read((folder / "job.json").read_bytes()), folder)
    except (SwanbedError, OSError) as error:
        _tell({"kind": "error", "message": str(error)})
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        _tell({"kind": "error", "message": "the run was interrupted"})
        sys.exit(1)


def _play(job: Job, folder: Path) -> None:
    scenario, scheme, out = job.scenario, job.scenario.control.scheme, folder / "results"
    if job.scheme_file and (parts := file_of(scheme)):
        copy = str(folder / SCHEME_FOLDER / job.scheme_file)
        scenario = scenario.with_control(scheme=copy + scheme.removeprefix(parts[0]))
    if job.simulate:
        from experiments.simulation.run import simulate

        results = simulate(scenario, out, _tell)
    else:
        from experiments.emulation.run import run_scenario
        from swanbed.privileges import become_root

        _require_free_sudo()
        become_root()
        results = run_scenario(scenario, out, _tell, captured=job.captured)
    if job.scheme_file:
        _name_scheme(results, scheme)


def _name_scheme(results: Results, scheme: str) -> None:
    """Put the client's path of the scheme in the summary, so that the client can replay it."""
    results.summary["scenario"]["control"]["scheme"] = scheme
    (results.folder / "summary.json").write_text(json.dumps(results.summary, indent=2) + "\n")


def _require_free_sudo() -> None:
    if os.geteuid() == 0:
        return
    trial = ["sudo", "-n", "--", sys.executable, "-I", "-B", "-c", ""]
    if (
        not shutil.which("sudo")
        or subprocess.run(trial, capture_output=True, timeout=60).returncode
    ):
        raise SwanbedError(
            "emulation needs root, and this user has no sudo without a password. Ask the server's "
            "administrator for that (NOPASSWD in sudoers), log in as root, or add --simulate"
        )


def _stop_when_asked(file: Path) -> None:
    while not file.exists():
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGINT)


def _tell(message: dict[str, Any]) -> None:
    print(MARK + json.dumps(message), file=sys.__stdout__, flush=True)
