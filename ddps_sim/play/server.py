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
LAST_PORT = 65535  # a port's number has 16 bits
TIME_TO_STOP = 3  # seconds that open requests get after Ctrl-C
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    "connect-src 'self'; frame-ancestors 'none'"
)


class Overtaken(InputError):
    """A newer change has come."""


class Ticket(Progress):
    """Ends a simulation, between two chunks, once its tab has asked for another."""

    def __init__(self, newest: dict[Any, "Ticket"], queue: Any) -> None:
        self._newest = newest
        self._queue = queue
        newest[queue] = self

    def advance(self, rounds: int) -> None:
        if self._newest.get(self._queue) is not self:
            raise Overtaken("a newer change has overtaken this one")

    def close(self) -> None:
        if self._newest.get(self._queue) is self:
            del self._newest[self._queue]


class Server:
    """The web application: it gives the page, and answers the page's requests from a session."""

    def __init__(self, session: LiveSession, page: str, port: int) -> None:
        self.newest: dict[Any, Ticket] = {}
        self._hosts = {f"{host}:{port}" for host in ("127.0.0.1", "localhost")}
        self._worker = ThreadPoolExecutor(1)  # the session does one thing at a time
        # A request ends the one before it in the same queue.
        jobs: dict[str, tuple[Any, type[Controls], str]] = {
            "/simulate": (session.scene, Controls, "run"),
            "/verdict": (session.verdict, Controls, "run"),
            "/working": (session.working, Inspection, "working"),
            "/scenario": (session.saved, Controls, "scenario"),
        }
        headers = {"Content-Security-Policy": POLICY}
        routes = [Route("/", lambda _: HTMLResponse(page, headers=headers))]
        for path, (job, model, queue) in jobs.items():
            answer = partial(self._answer, job, model, queue)
            routes.append(Route(path, answer, methods=["POST"]))
        self._app = Starlette(routes=routes)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Another site could reach this port through the user's browser, so its name is refused."""
        headers = {name.decode(): value.decode("latin-1") for name, value in scope["headers"]}
        host = headers.get("host", "")
        own_origin = f"http://{host}"
        if host in self._hosts and headers.get("origin", own_origin) == own_origin:
            await self._app(scope, receive, send)
        else:
            refusal = _refusal("This page answers only itself.", 403)
            await refusal(scope, receive, send)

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
                body += part
                if len(body) > MOST_BYTES:
                    return _refusal("The request is too large.", 413)
            controls = model.model_validate_json(body)
            tab = request.headers.get("x-tab")
            with closing(Ticket(self.newest, (tab, queue))) as ticket:
                answer = await asyncio.wrap_future(self._worker.submit(work, controls, ticket))
            return Response(answer, media_type="text/plain")
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            return _refusal(f"{place}: {first['msg']}.", 422)
        except Overtaken as error:
            return _refusal(str(error), 409)
        except InputError as error:
            return _refusal(str(error), 422)
        except ClientDisconnect:
            return _refusal("The page has gone.", 400)


def _refusal(words: str, status: int) -> Response:
    return JSONResponse({"error": words}, status)


def listen(port: int) -> socket.socket:
    if not 0 <= port <= LAST_PORT:
        mend = f"Use from 1 to {LAST_PORT:,}, or 0 for any that is free."
        raise InputError(f"--port is {port}", mend)
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        mend = "Give another with --port, or --port 0 for any that is free."
        raise InputError(f"port {port} cannot be used ({reason})", mend) from None


def serve(session: LiveSession, page: str, listening: socket.socket) -> None:
    """Until Ctrl-C."""
    port = listening.getsockname()[1]
    server = Server(session, page, port)
    try:
        config = uvicorn.Config(
            server,
            timeout_graceful_shutdown=TIME_TO_STOP,
            log_level="error",
            lifespan="off",
            ws="none",
            proxy_headers=False,
        )
        uvicorn.Server(config).run([listening])
    finally:
        server.newest.clear()  # which ends a simulation that is under way
