"""A run with its live view beside it."""

import contextlib
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from experiments.output import say, stderr, warn
from experiments.play import RunRequest
from experiments.recording.user_commands import Orders
from experiments.report.reading import read_run, require_samples
from experiments.results import Results, reporting_damage
from swanbed.display import terminal
from swanbed.live import server
from swanbed.live.access import Access, is_loopback
from swanbed.live.board import Board
from swanbed.live.presence import LONGEST_S, Presence
from testbed.messages import Message

USUAL_PORT = 8470
FAREWELL_S = 0.6  # for an open page to learn that the run has ended


def addresses(listen: str | None) -> tuple[str, str]:
    """What to listen on, and the name in the links.

    The VM sets SWANBED_FORWARDED: its browser is the host's, and comes through a forwarded port.
    """
    if not listen:
        return "0.0.0.0" if os.environ.get("SWANBED_FORWARDED") else "127.0.0.1", "127.0.0.1"
    return listen, socket.gethostname() if listen in ("0.0.0.0", "::") else listen


def play(
    job: RunRequest, out: Path | None, host: str | None, port: int | None, as_json: bool
) -> Results:
    """Play `job` once the presenter presses Start, print it, and return once the view is closed."""
    board = Board(job.scenario, "simulated" if job.simulate else "emulated")
    orders, presence, narrator = Orders(), Presence(), terminal.Narrator(job.scenario)

    def on_message(message: Message) -> None:
        if message["kind"] == "start":
            board.history.folder = Path(message["folder"])
        elif message["kind"] == "progress" and message["time_s"] > 0:
            board.status = "running"
        narrator(message)

    with _serving(board, orders, presence, host, port):
        stderr().print("Open the first link, and press Start.")
        presence.await_start()
        board.status = "building the network"
        with narrator.progress:
            results = job.play(out, on_message, orders)
        terminal.show(results, as_json)
        board.end(results)
        stderr().print("The live view stays open until you press Close there, or Ctrl-C here.")
        with contextlib.suppress(KeyboardInterrupt):
            presence.await_close()
    return results


def replay(folder: Path, host: str | None, port: int | None) -> None:
    """Serve the stored run in `folder` until the presenter closes the view."""
    results, presence = read_run(folder), Presence()
    require_samples(folder)
    board = Board(results.scenario, results.summary["mode"], stored=True)
    board.history.folder = folder
    board.end(results)
    with reporting_damage(folder):
        board.history.refresh()
        board.state(0)  # so that a damaged file is an error here, and not an empty page
    with _serving(board, Orders(), presence, host, port), contextlib.suppress(KeyboardInterrupt):
        stderr().print("Press Close there, or Ctrl-C here, when you are done.")
        presence.closed.wait(LONGEST_S)


@contextlib.contextmanager
def _serving(
    board: Board, orders: Orders, presence: Presence, host: str | None, port: int | None
) -> Iterator[None]:
    address, name = addresses(host)
    access = Access(address)
    with (
        server.listen(address, port, USUAL_PORT) as listener,
        server.serving(server.make_app(board, orders, access, presence), listener),
    ):
        site = f"http://{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}"
        say(f"Live view:  {site}/{access.tokens['presenter']}/")
        say(f"View only:  {site}/{access.tokens['audience']}/")
        if host and not is_loopback(host):
            warn("the links travel unencrypted, and whoever has the first controls this run")
        try:
            yield
        finally:
            board.status = "ended"
            time.sleep(FAREWELL_S)
