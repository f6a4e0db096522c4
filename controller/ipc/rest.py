"""HTTP over Unix sockets, which only the run and its owner can reach."""

import json
import os
import socket
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import httpx
import uvicorn
from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import TypeAdapter
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from topos.errors import InputError, SwanbedError

T = TypeVar("T")

MOST_BYTES = 4_000_000
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


class PeerError(SwanbedError):
    """Another process of the control plane did not answer, or refused."""


def make_app(title: str, most_bytes: int = MOST_BYTES) -> FastAPI:
    """Build an app with no routes yet that refuses bodies over `most_bytes` with status 413.

    A malformed body or an `InputError` is answered with 422, and a `PeerError` with 503.
    """
    app = FastAPI(title=title, redoc_url=None)
    app.add_middleware(_limited, most_bytes=most_bytes)

    @app.exception_handler(RequestValidationError)
    def malformed(_: Request, error: RequestValidationError) -> Response:
        # The stock answer quotes the input, which may be huge, or a NaN that JSON cannot hold.
        causes = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:5])
        return _refusal(422, "; ".join(causes))

    app.add_exception_handler(InputError, lambda _, error: _refusal(422, str(error)))
    app.add_exception_handler(PeerError, lambda _, error: _refusal(503, str(error)))
    return app


def _refusal(status: int, cause: str) -> Response:
    return Response(json.dumps({"detail": cause[:2000]}), status, media_type="application/json")


def _limited(app: ASGIApp, most_bytes: int) -> ASGIApp:
    """Refuse a body as soon as it grows too large, whatever its header claims."""

    async def limited(scope: Scope, receive: Receive, send: Send) -> None:
        size = 0

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > most_bytes:
                raise HTTPException(413, f"the body is over {most_bytes:,} bytes")
            return message

        await app(scope, counted, send)

    return limited


def listen(path: Path) -> socket.socket:
    """Return a socket listening at `path`, in place of any old one, for its folder's owner."""
    path.unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(str(path))
    owner = path.parent.stat()
    os.chown(path, owner.st_uid, owner.st_gid)
    path.chmod(0o600)
    listener.listen(128)
    return listener


def serve(app: FastAPI, listener: socket.socket) -> None:
    """Answer requests on `listener`, blocking until the process is told to stop."""
    config = uvicorn.Config(app, log_level="warning", lifespan="off", timeout_keep_alive=3600)
    uvicorn.Server(config).run([listener])


def serve_in_background(app: FastAPI, path: Path) -> None:
    """Serve `app` at `path` from a thread. Clients can connect as soon as this returns."""
    threading.Thread(target=serve, args=(app, listen(path)), daemon=True).start()


class Peer:
    """An HTTP client for the control-plane process that listens on the Unix socket `path`."""

    def __init__(self, path: Path, timeout_s: float = 10) -> None:
        self._name, self._timeout_s = path.stem, timeout_s
        transport = httpx.HTTPTransport(uds=str(path), verify=False)  # no TLS, so load no roots
        self._http = httpx.Client(transport=transport, base_url="http://localhost", trust_env=False)

    def call(
        self,
        method: str,
        route: str,
        returns: type[T],
        body: Any = None,
        longer_s: float = 0,
        **query: Any,
    ) -> T:
        """Send `body` as JSON and parse the answer as `returns`. Raises `PeerError` on failure.

        The answer may take `longer_s` more than the time limit.
        """
        try:
            response = self._http.request(
                method,
                route,
                params=query,
                content=None if body is None else _adapter(Any).dump_json(body),
                headers={"content-type": "application/json"},
                timeout=self._timeout_s + longer_s,
            )
        except httpx.TransportError as error:
            raise PeerError(f"the {self._name} does not answer: {error}") from error
        if response.is_error:
            raise PeerError(f"the {self._name} refused {method} {route}: {response.text[:500]}")
        result: T = _adapter(returns).validate_json(response.content)
        return result
