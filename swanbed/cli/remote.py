"""`swanbed run --host` and `swanbed fetch`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from experiments import extras
from experiments.output import print_json, say, stdout, table
from experiments.play import RunRequest
from experiments.recording.folder import check_free
from experiments.results import Results
from swanbed.display import expectations, terminal
from testbed.messages import Listener
from topos.errors import InputError, SwanbedError, unknown

if TYPE_CHECKING:
    from swanbed.remote.client import Server


def play(
    job: RunRequest, out: Path | None, listener: Listener, host: str, swanbed: str | None
) -> Results:
    """Run `job` on `host` and fetch its results. `swanbed` is its program; None sends ours."""
    job.check(out)
    _check_writable(out or Path("runs"))
    with _server(host) as server:
        job_id = server.start(job, swanbed)
        try:
            say(f"Started. If the connection drops: {server.fetch_command(job_id)}")
            return server.finish(job_id, job, out or Path("runs", job_id), listener)
        except KeyboardInterrupt:
            server.stop(job_id)
            say(f"The run is stopping. For what it measured: {server.fetch_command(job_id)}")
            raise


def fetch(host: str, job_id: str | None, out: Path | None, as_json: bool) -> None:
    """Wait for the run `job_id` on `host`, then fetch and print it. With None, list the runs."""
    if out and job_id is None:
        raise InputError("--out goes with the ID of a run; leave it out to list them")
    with _server(host) as server:
        states = server.states()
        if job_id is None:
            return _list(host, states, as_json)
        if job_id not in states:
            raise InputError(f"on {host}: {unknown('run', job_id, states)}")
        out = out or Path("runs", job_id)
        check_free(out)
        _check_writable(out)
        job = server.job(job_id)
        narrator = terminal.Narrator(job.scenario)
        with narrator.progress:
            results = server.finish(job_id, job, out, narrator)
    terminal.show(results, as_json)
    if reason := expectations.failure_reason(results.summary):
        raise SwanbedError(reason)


def _list(host: str, states: dict[str, str], as_json: bool) -> None:
    if as_json:
        print_json([{"id": name, "state": state} for name, state in states.items()])
    elif states:
        stdout().print(table(f"Runs on {host}", ("id", "state"), (), states.items()))
    else:
        stdout().print(f"There are no runs on {host}.")


def _check_writable(out: Path) -> None:
    """Refuse a folder that cannot be written before the run starts, not once it is over."""
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"cannot make {out}: {nearest} is no writable folder. Choose another --out"
        )


@contextmanager
def _server(host: str) -> Iterator["Server"]:
    extras.require("remote", "--host needs paramiko")
    from swanbed.remote.client import Server
    from swanbed.remote.connection import connect
    from swanbed.remote.target import Target

    with connect(Target(host)) as connection:
        yield Server(connection)
