"""Start a job on a server, follow it, and fetch its results."""

import base64
import json
import re
import secrets
import shlex
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import cast

from experiments import archive
from experiments.output import say, stderr
from experiments.play import RunRequest
from experiments.recording.folder import check_free
from experiments.results import Results
from swanbed.remote import archives
from swanbed.remote.connection import Connection, Dropped, printable
from swanbed.remote.job import MARK
from testbed.messages import Listener, Message
from topos.errors import InputError, SwanbedError

ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]*")
ASK_S = 60
TRANSFER_S = 3600
FOLLOW_S = 12 * 3600  # beyond an emulation's own duration
_BEGIN = "swanbed-answers"  # what comes before it is the chatter of the user's login files


class Server:
    """A remote machine's jobs, managed by calling the functions of server.sh over SSH."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.label = connection.label

    def start(self, job: RunRequest, swanbed: str | None) -> str:
        """Start `job` with the program `swanbed`, and return its ID. None sends a copy of this."""
        stem = re.sub(r"[^A-Za-z0-9]+", "-", job.scenario.name)[:40].strip("-") or "run"
        job_id = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
        if swanbed:
            start = ("start_named", job_id, re.sub("^~/", "./", swanbed))
        else:
            files = archives.own_files()
            version = f"versions/{archives.digest(files)}"
            if not self._ask("has", version):
                stderr().print(f"Sending swanbed to {self.label}:.swanbed/{version}")
                self._send(version, files)
            start = ("start_sent", job_id, version)
        self._send(f"jobs/{job_id}", job.files())
        self._ask(*start)
        return job_id

    def states(self) -> dict[str, str]:
        """Return each job's state by ID: running, finished, failed or lost."""
        words = {"running": "running", "lost": "lost", "0": "finished"}
        rows = (line.partition(" ") for line in self._ask("states").splitlines())
        return {name: words.get(state, "failed") for name, _, state in rows if ID.fullmatch(name)}

    def job(self, job_id: str) -> RunRequest:
        """Download the job that was sent as `job_id`."""
        return RunRequest.read(b"".join(self._call(("order", job_id), TRANSFER_S)))

    def stop(self, job_id: str) -> None:
        """Ask the job to stop as on Ctrl-C, without waiting for it to end."""
        self._ask("stop", job_id)

    def finish(self, job_id: str, job: RunRequest, out: Path, listener: Listener) -> Results:
        """Wait for the job and fetch what it left. Raises as the run itself did."""
        try:
            problem = self._follow(job_id, job, listener)
            state = self._ask("state", job_id)
            if fetched := self._ask("has", f"jobs/{job_id}/results"):
                self._fetch(job_id, out)
        except Dropped as error:
            raise Dropped(
                f"{error}. The run does not depend on it; get the results with "
                f"`{self.fetch_command(job_id)}`"
            ) from None
        if state == "0":
            return Results(out)
        kind = InputError if problem and state == "2" else SwanbedError
        if state == "lost":
            problem = "the run was killed, or the server restarted"
        problem = problem or f"swanbed ended with status {state}, for the reason above"
        raise kind(f"on {self.label}: {problem}" + (f". A copy is in {out}" if fetched else ""))

    def fetch_command(self, job_id: str) -> str:
        """Return the command with which the user can get this job's results later."""
        return shlex.join(["swanbed", "fetch", "--host", self.label, job_id])

    def _follow(self, job_id: str, job: RunRequest, listener: Listener) -> str | None:
        limit_s = FOLLOW_S + (0 if job.simulate else job.scenario.duration_s)
        problem, rest = None, b""
        for data in self._call(("follow", job_id), limit_s):
            *lines, rest = (rest + data).split(b"\n")
            for line in lines:
                text, _, marked = line.partition(MARK.encode())
                if text:
                    say(printable(text))
                match message := _message(marked):
                    case {"kind": "error", "message": str(words)}:
                        problem = printable(words.encode(errors="replace"))
                    case {"kind": "start", "folder": folder}:
                        listener(cast(Message, message | {"folder": f"{self.label}:{folder}"}))
                    case {"kind": _}:
                        listener(cast(Message, message))
        return problem

    def _fetch(self, job_id: str, out: Path) -> None:
        with tempfile.TemporaryFile() as packed:  # so that a broken transfer leaves `out` free
            packed.writelines(self._call(("results", job_id), TRANSFER_S))
            packed.seek(0)
            check_free(out)
            archive.unpack(packed, out)

    def _send(self, place: str, files: Mapping[str, bytes]) -> None:
        data = base64.encodebytes(archive.pack(files))
        list(self._call(("receive", place), TRANSFER_S, data))

    def _ask(self, *words: str) -> str:
        return printable(b"".join(self._call(words, ASK_S))).strip()

    def _call(self, words: tuple[str, ...], limit_s: float, given: bytes = b"") -> Iterator[bytes]:
        functions = Path(__file__).with_name("server.sh").read_text("utf-8")
        # In braces, a call that a dropped connection has cut short is never made.
        script = f"{functions}\necho {_BEGIN}\n{{ {shlex.join(words)} <<'END-OF-DATA'\n"
        output = self._connection.bash(
            script.encode(errors="surrogateescape") + given + b"END-OF-DATA\n}\n", limit_s
        )
        before = b""
        for data in output:
            before, found, after = (before[-100:] + data).partition(f"{_BEGIN}\n".encode())
            if found:
                yield after
                yield from output
                return
        raise SwanbedError(f"{self.label} did not run bash for this user")


def _message(line: bytes) -> dict[str, object]:
    with suppress(ValueError):  # a kill can leave half a line
        if isinstance(message := json.loads(line), dict):
            return message
    return {}
