"""A run with its live view beside it."""

import contextlib
import os
import socket
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from experiments.output import stderr, warn
from experiments.recording.user_commands import Orders
from experiments.report.reading import read_run
from experiments.results import Results, reporting_damage
from experiments.scenario import Scenario
from swanbed.live import server
from swanbed.live.access import Access, is_loopback
from swanbed.live.board import Board
from swanbed.live.presence import LONGEST_S, Presence
from testbed.messages import Listener, Message

USUAL_PORT = 8470
FAREWELL_S = 0.6  # for an open page to learn that the run has ended


class Session(NamedTuple):
    """What joins a run to its live view: the user's commands, and a listener for progress."""

    orders: Orders
    on_message: Listener
    await_start: Callable[[], None] = lambda: None
    """Returns once the presenter has pressed Start."""
    stay_open: Callable[[Results], None] = lambda _: None
    """Given the finished run, returns once the presenter has closed the view."""


def addresses(listen: str | None) -> tuple[str, str]:
    """What to listen on, and the name in the links.

    The VM sets SWANBED_FORWARDED: its browser is the host's, and comes through a forwarded port.
    """
    if not listen:
        return "0.0.0.0" if os.environ.get("SWANBED_FORWARDED") else "127.0.0.1", "127.0.0.1"
    return listen, socket.gethostname() if listen in ("0.0.0.0", "::") else listen


@contextlib.contextmanager
def session(scenario: Scenario, mode: str, host: str | None, port: int | None) -> Iterator[Session]:
    """Serve the live view for the length of the block, and print the links that open it."""
    board, orders, presence = Board(scenario, mode), Orders(), Presence()

    def on_message(message: Message) -> None:
        if message["kind"] == "start":
            board.begin(Path(message["folder"]))
        elif message["kind"] == "progress" and message["time_s"] > 0:
            board.status = "running"

    def await_start() -> None:
        board.status = "ready"
        stderr().print("Open the first link, and press Start.")
        presence.await_start()
        board.status = "building the network"

    def stay_open(results: Results) -> None:
        board.degraded = results.summary["fidelity"]["verdict"] != "valid"
        board.status = "ended"
        stderr().print("The live view stays open until you press Close there, or Ctrl-C here.")
        with contextlib.suppress(KeyboardInterrupt):
            presence.await_close()

    with _serving(board, orders, presence, host, port):
        yield Session(orders, on_message, await_start, stay_open)


def replay(folder: Path, host: str | None, port: int | None) -> None:
    """Serve the stored run in `folder` until the presenter closes the view."""
    results, presence = read_run(folder), Presence()
    board = Board(results.scenario, results.summary["mode"], stored=True)
    board.degraded = results.summary["fidelity"]["verdict"] != "valid"
    board.begin(folder)
    with reporting_damage(folder):
        board.refresh()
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
        stderr().print(f"Live view:  {site}/{access.presenter}/", soft_wrap=True)
        stderr().print(f"View only:  {site}/{access.audience}/", soft_wrap=True)
        if host and not is_loopback(host):
            warn("the links travel unencrypted, and whoever has the first controls this run")
        try:
            yield
        finally:
            board.status = "ended"
            time.sleep(FAREWELL_S)
