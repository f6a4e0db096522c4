"""The live view's web server. Every path begins with a token."""

import contextlib
import math
import shutil
import socket
import tempfile
import threading
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import Annotated

import uvicorn
from fastapi import Body, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from controller.ipc import rest
from experiments.analysis.interference import Change, undoing
from experiments.loader.writer import to_yaml
from experiments.recording.user_commands import Cue, Order, Orders, Pacing
from experiments.scenario import Scenario
from experiments.scenario.events import ControlEvent, DemandEvent, SplitEvent
from experiments.scenario.link_events import LinkEvent
from swanbed.live.access import Access
from swanbed.live.board import Board
from swanbed.live.presence import Presence
from topos import names
from topos.errors import InputError
from topos.model import TrafficClass

MOST_MBPS = 1e9
HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


def make_app(board: Board, orders: Orders, access: Access, presenter: Presence) -> FastAPI:
    """Build the web app. Its handlers are coroutines, which take turns, so `board` has no lock."""
    app = rest.make_app("swanbed live view", most_bytes=10_000)
    setup, history = board.setup(), board.history

    @app.middleware("http")
    async def guard(request: Request, handle: Callable[[Request], Awaitable[Response]]) -> Response:
        role = access.role([*request.scope["path"].split("/"), ""][1])
        refusal = access.refusal(request.headers.get("host", ""), request.headers.get("origin"))
        if role is None:
            refusal = refusal or "use the link that swanbed printed: it has the token"
        elif role == "audience" and request.method not in ("GET", "HEAD"):
            refusal = refusal or "this link is for viewing only"
        response = JSONResponse({"detail": refusal}, 403) if refusal else await handle(request)
        response.headers.update(HEADERS)
        return response

    @app.get("/{token}/setup")
    async def get_setup(token: str) -> Response:
        return JSONResponse(setup | {"role": access.role(token)})

    @app.get("/{token}/state")
    async def get_state(
        token: str,
        entry: Annotated[int, Query(ge=0)] = 0,
        at: Annotated[float, Query(ge=0)] = math.inf,
        page: bool = False,
    ) -> Response:
        if page and access.role(token) == "presenter":
            presenter.saw_page()
        history.refresh()
        return JSONResponse(board.state(min(entry, len(board.scenario.traffic) - 1), at))

    @app.post("/{token}/start", status_code=202)
    async def post_start() -> None:
        orders.put(Cue(kind="wait"))  # someone is there to press Next
        presenter.started.set()

    @app.post("/{token}/close", status_code=202)
    async def post_close() -> None:
        presenter.closed.set()

    @app.get("/{token}/played.yaml")
    async def get_played(token: str) -> Response:
        if access.role(token) != "presenter" or history.folder is None or setup["stored"]:
            raise HTTPException(403, "only the presenter can save, once the run has begun")
        history.refresh()
        return _download(board.played())

    @app.post("/{token}/orders", status_code=202)
    async def post_order(order: Annotated[Order, Body()]) -> None:
        if setup["stored"]:
            raise InputError("this is a recording, and cannot be changed")
        _check(order, board.scenario)
        if isinstance(order, Pacing) and order.kind != "step":
            board.by_hand = order.kind == "hold"
        elif isinstance(order, Change) and not history.latest_s:
            board.early.append(order)
        elif order.kind == "next":  # the next act gets the network that it was written for
            history.refresh()
            for change in undoing(board.scenario, history.records) if board.waits() else ():
                orders.put(change)
        orders.put(order)
        if order.kind == "stop":
            presenter.started.set()

    files = StaticFiles(directory=Path(__file__).with_name("static"), html=True)
    for token in access.tokens.values():
        app.mount(f"/{token}", files)
    return app


def _check(order: Order, scenario: Scenario) -> None:
    topology, entries = scenario.topology, len(scenario.traffic)
    if isinstance(order, LinkEvent):
        a, b = (names.site(end, topology) for end in order.link)
        names.link(a, b, topology)
        if {order.plane, order.circuit, order.cause} != {None} or order.link not in topology.link:
            raise InputError("name a whole link, by the exact names of its ends")
    elif isinstance(order, DemandEvent | SplitEvent) and not 0 <= order.entry < entries:
        raise InputError(f"there are {entries} traffic entries, counted from 0")
    elif isinstance(order, SplitEvent | ControlEvent) and scenario.control.app:
        raise InputError("your application is the controller, and has none of these settings")
    elif isinstance(order, SplitEvent) and order.split is not None:
        raise InputError("a split can only be unpinned from here")
    elif isinstance(order, DemandEvent):
        if not scenario.traffic[order.entry].is_steady:
            raise InputError("the demand of a transfer or of a command cannot be changed from here")
        limited = scenario.traffic[order.entry].cls is not TrafficClass.INTERACTIVE
        if not (0 <= order.demand_mbps <= MOST_MBPS or (limited and order.demand_mbps == math.inf)):
            raise InputError(f"a demand must be from 0 to {MOST_MBPS:g} Mbit/s")
    elif order.kind == "control" and not order.changes():
        raise InputError("name a setting to change")


def listen(host: str, port: int | None, usual_port: int) -> socket.socket:
    """Open a listening socket. If `port` is None, try `usual_port` and then any that is free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if port is None:
        with contextlib.suppress(OSError):
            return socket.create_server((host, usual_port), family=family)
    try:
        return socket.create_server((host, port or 0), family=family)
    except OSError as error:
        where = f"{host}, port {port or usual_port}"
        raise InputError(
            f"cannot listen on {where}: {error.strerror}. Try another --port or --listen"
        ) from None


@contextlib.contextmanager
def serving(app: FastAPI, listener: socket.socket) -> Iterator[None]:
    """Serve `app` on `listener` from a background thread, for the length of the block."""
    config = uvicorn.Config(app, log_level="error", lifespan="off", timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(3)


def _download(scenario: Scenario) -> Response:
    """The scenario's file or, if it names other files, a ZIP archive of them all."""
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch, "played")).mkdir()
        text = to_yaml(scenario, folder)
        if not any(folder.iterdir()):
            return Response(text, media_type="text/plain; charset=utf-8")
        (folder / "played.yaml").write_text(text, "utf-8")
        data = Path(shutil.make_archive(str(folder), "zip", scratch, folder.name)).read_bytes()
    named = {"Content-Disposition": 'attachment; filename="played.zip"'}
    return Response(data, media_type="application/zip", headers=named)
