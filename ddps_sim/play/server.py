"""Serves the live page, to this machine alone."""

import asyncio
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from ddps_sim.core.errors import InputError
from ddps_sim.core.progress import Progress
from ddps_sim.play.controls import Controls, Inspection
from ddps_sim.play.session import LiveSession

MOST_BYTES = 16_000  # of a request
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
)
POLICY += "connect-src 'self'; frame-ancestors 'none'"


class Overtaken(InputError):
    """A newer change has come."""


class Ticket(Progress):
    """Ends a simulation, between two chunks, once its tab has asked for another."""

    def __init__(self, newest: dict[Any, "Ticket"], queue: Any) -> None:
        self._newest, self._queue, newest[queue] = newest, queue, self

    def advance(self, rounds: int) -> None:
        if self._newest.get(self._queue) is not self:
            raise Overtaken("a newer change has overtaken this one")

    def close(self) -> None:
        if self._newest.get(self._queue) is self:
            del self._newest[self._queue]


class Server:
    def __init__(self, lab: LiveSession, page: str, port: int) -> None:
        self.newest: dict[Any, Ticket] = {}
        self._hosts = {f"{host}:{port}" for host in ("127.0.0.1", "localhost")}
        self._worker = ThreadPoolExecutor(1)  # the lab does one thing at a time
        # A request ends the one before it in the same queue.
        jobs: dict[str, tuple[Any, type[Controls], str]] = {
            "/simulate": (lab.scene, Controls, "run"),
            "/verdict": (lab.verdict, Controls, "run"),
            "/working": (lab.working, Inspection, "working"),
            "/scenario": (lab.saved, Controls, "scenario"),
        }
        routes = [
            Route(k, partial(self._answer, *job), methods=["POST"]) for k, job in jobs.items()
        ]
        headers = {"Content-Security-Policy": POLICY}
        self._app = Starlette(
            routes=[Route("/", lambda _: HTMLResponse(page, 200, headers)), *routes]
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Another site could reach this port through the user's browser, so its name is refused."""
        headers = {name.decode(): value.decode("latin-1") for name, value in scope["headers"]}
        host = headers.get("host", "")
        if host in self._hosts and headers.get("origin", f"http://{host}") == f"http://{host}":
            return await self._app(scope, receive, send)
        return await _refusal("This page answers only itself.", 403)(scope, receive, send)

    async def _answer(
        self,
        job: Callable[[Any, Progress], str],
        model: type[Controls],
        queue: str,
        request: Request,
    ) -> Response:
        def work(controls: Controls, ticket: Ticket) -> str:
            ticket.advance(0)
            return job(controls, ticket)

        body = b""
        try:
            async for part in request.stream():
                if len(body := body + part) > MOST_BYTES:
                    return _refusal("The request is too large.", 413)
            controls = model.model_validate_json(body)
            with closing(Ticket(self.newest, (request.headers.get("x-tab"), queue))) as ticket:
                answer = await asyncio.wrap_future(self._worker.submit(work, controls, ticket))
            return Response(answer, media_type="text/plain")
        except ValidationError as error:
            first = error.errors()[0]
            return _refusal(f"{'.'.join(map(str, first['loc']))}: {first['msg']}.", 422)
        except InputError as error:
            return _refusal(str(error), 409 if isinstance(error, Overtaken) else 422)
        except ClientDisconnect:
            return _refusal("The page has gone.", 400)


def _refusal(words: str, status: int) -> Response:
    return JSONResponse({"error": words}, status)


def listen(port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"--port is {port}", "Use from 1 to 65,535, or 0 for any that is free.")
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = f"port {port} cannot be used ({str(error.strerror).partition(' (')[0]})"
        raise InputError(
            cause, "Give another with --port, or --port 0 for any that is free."
        ) from None


def serve(lab: LiveSession, page: str, listening: socket.socket) -> None:
    """Until Ctrl-C."""
    server = Server(lab, page, listening.getsockname()[1])
    quiet: Any = {"log_level": "error", "lifespan": "off", "ws": "none", "proxy_headers": False}
    try:
        uvicorn.Server(uvicorn.Config(server, timeout_graceful_shutdown=3, **quiet)).run(
            [listening]
        )
    finally:
        server.newest.clear()  # which ends a simulation that is under way
