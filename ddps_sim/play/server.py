"""Serves the live page, to this machine alone."""

import asyncio
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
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
from ddps_sim.play.controls import Controls
from ddps_sim.play.lab import Lab

MOST_BYTES = 16_000  # of a request
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
)
POLICY += "connect-src 'self'; frame-ancestors 'none'"


class Overtaken(InputError):
    """A newer change has come."""


class Ticket(Progress):
    """Ends a simulation, between two chunks, once another request has come."""

    def __init__(self, server: "Server") -> None:
        self._server, server.newest = server, self

    def advance(self, rounds: int) -> None:
        if self._server.newest is not self:
            raise Overtaken("a newer change has overtaken this one")


class Server:
    def __init__(self, lab: Lab, page: str, port: int) -> None:
        self._lab, self._page, self.newest = lab, page, Progress()
        self._hosts = {f"{host}:{port}" for host in ("127.0.0.1", "localhost")}
        self._worker = ThreadPoolExecutor(1)  # the lab does one thing at a time
        self._app = Starlette(
            routes=[
                Route(
                    "/", lambda _: HTMLResponse(page, headers={"Content-Security-Policy": POLICY})
                ),
                Route("/simulate", partial(self._simulate, lab.scene), methods=["POST"]),
                Route("/verdict", partial(self._simulate, lab.verdict), methods=["POST"]),
                Route("/scenario", self._save, methods=["POST"]),
            ]
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Another site could reach this port through the user's browser, so its name is refused."""
        headers = {name.decode(): value.decode("latin-1") for name, value in scope["headers"]}
        host = headers.get("host", "")
        if host in self._hosts and headers.get("origin", f"http://{host}") == f"http://{host}":
            return await self._app(scope, receive, send)
        return await _refusal("This page answers only itself.", 403)(scope, receive, send)

    async def _simulate(
        self, job: Callable[[Controls, Progress], str], request: Request
    ) -> Response:
        def scene(controls: Controls) -> Callable[[], str]:
            ticket = Ticket(self)

            def work() -> str:
                ticket.advance(0)
                return job(controls, ticket)

            return work

        return await self._answer(request, scene, "application/json")

    async def _save(self, request: Request) -> Response:
        return await self._answer(request, lambda c: lambda: self._lab.saved(c), "application/toml")

    async def _answer(
        self, request: Request, task: Callable[[Controls], Any], kind: str
    ) -> Response:
        body = b""
        try:
            async for part in request.stream():
                if len(body := body + part) > MOST_BYTES:
                    return _refusal("The request is too large.", 413)
            work = task(Controls.model_validate_json(body))
            return Response(await asyncio.wrap_future(self._worker.submit(work)), media_type=kind)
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


def serve(lab: Lab, page: str, listening: socket.socket) -> None:
    """Until Ctrl-C."""
    server = Server(lab, page, listening.getsockname()[1])
    quiet: Any = {"log_level": "error", "lifespan": "off", "ws": "none", "proxy_headers": False}
    try:
        uvicorn.Server(uvicorn.Config(server, timeout_graceful_shutdown=3, **quiet)).run(
            [listening]
        )
    finally:
        Ticket(server)  # which ends a simulation that is under way
