"""A run with its live view beside it."""

import contextlib
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from experiments.output import stderr, warn
from experiments.recording.user_commands import Orders
from experiments.scenario import Scenario
from swanbed.live import server
from swanbed.live.access import Access, is_loopback
from swanbed.live.board import Board
from testbed.messages import Listener, Message

USUAL_PORT = 8470
FAREWELL_S = 0.6  # for an open page to learn that the run has ended


class Session(NamedTuple):
    """What joins a run to its live view: the user's commands, and a listener for progress."""

    orders: Orders
    on_message: Listener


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
    address, name = addresses(host)
    board, orders, access = Board(scenario, mode), Orders(), Access(address)

    def on_message(message: Message) -> None:
        if message["kind"] == "start":
            board.begin(Path(message["folder"]))
        elif message["kind"] == "progress" and message["time_s"] > 0:
            board.status = "running"

    with (
        server.listen(address, port, USUAL_PORT) as listener,
        server.serving(server.make_app(board, orders, access), listener),
    ):
        site = f"http://{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}"
        stderr().print(f"Live view:  {site}/{access.presenter}/", soft_wrap=True)
        stderr().print(f"View only:  {site}/{access.audience}/", soft_wrap=True)
        if host and not is_loopback(host):
            warn("the links travel unencrypted, and whoever has the first controls this run")
        try:
            yield Session(orders, on_message)
        finally:
            board.status = "ended"
            time.sleep(FAREWELL_S)
