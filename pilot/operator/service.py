"""The coordinator's HTTPS service. A message is read only up to a size, and parsed only once its signature holds."""

import asyncio
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from pathlib import Path
from urllib.parse import unquote

import uvicorn
from fastapi import FastAPI, Request, Response
from pydantic import ValidationError
from starlette.requests import ClientDisconnect

from commonwatt.community.errors import InputError
from commonwatt.pilot.operator.board import Board, Refusal
from commonwatt.pilot.protocol.messages import MEMBER_HEADER, POLL_SECONDS, SIGNATURE_HEADER, Answer, Join, Poll

_UPLOAD_SECONDS = 60.0
_IDLE_SECONDS = 120


class _Service:
    def __init__(self, board: Board) -> None:
        self._board, self._news, self._stopping = board, asyncio.Event(), False

    def wake(self, stopping: bool = False) -> None:
        self._stopping |= stopping
        self._news.set()
        self._news = asyncio.Event()

    async def handle(self, request: Request) -> Response:
        member, purpose = unquote(request.headers.get(MEMBER_HEADER, "")), request.path_params["purpose"]
        try:
            if member not in self._board.roster.public_keys:
                raise Refusal(HTTPStatus.FORBIDDEN, "not on the roster")
            body = await self._body(request)
            if not self._board.roster.signed_by(member, _signature(request), purpose, body):
                raise Refusal(HTTPStatus.FORBIDDEN, "the signature does not hold; compare the rosters' fingerprints")
            reply = await self._reply(member, purpose, body)
        except Refusal as refusal:
            return Response(str(refusal), refusal.status, {"connection": "close"}, "text/plain")
        except ValidationError:
            return Response("the message does not fit its schema", HTTPStatus.UNPROCESSABLE_ENTITY, None, "text/plain")
        return Response(reply, HTTPStatus.OK if reply else HTTPStatus.NO_CONTENT, None, "application/json")

    async def _body(self, request: Request) -> bytes:
        body = bytearray()
        try:
            async with asyncio.timeout(_UPLOAD_SECONDS):
                async for chunk in request.stream():
                    body += chunk
                    if len(body) > self._board.size_limit:
                        raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"over {self._board.size_limit} bytes")
        except (TimeoutError, ClientDisconnect):
            raise Refusal(HTTPStatus.REQUEST_TIMEOUT, "the message did not arrive whole") from None
        return bytes(body)

    async def _reply(self, member: str, purpose: str, body: bytes) -> bytes | None:
        match purpose:
            case "invitation":
                return self._board.state.invitation.encoded()
            case "join":
                self._board.join(member, Join.model_validate_json(body))
                return None
            case "answer":
                # The reply is the next request, so a round is one trip.
                self._board.answer(member, answer := Answer.model_validate_json(body))
                return await self._next(member, answer)
            case "poll":
                return await self._next(member, Poll.model_validate_json(body))
        raise Refusal(HTTPStatus.NOT_FOUND, "no such message")

    async def _next(self, member: str, poll: Poll) -> bytes | None:
        with suppress(TimeoutError):
            async with asyncio.timeout(POLL_SECONDS):
                while not self._stopping:
                    if (news := self._board.news(member, poll)) is not None:
                        return news
                    await self._news.wait()
        return None


def _signature(request: Request) -> bytes:
    try:
        return bytes.fromhex(request.headers.get(SIGNATURE_HEADER, ""))
    except ValueError:
        return b""


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {host}, port {port} ({error}); choose another --host or --port") from None
    # Connections inherit this. Without it each reply waits for an acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def serving(board: Board, listener: socket.socket, certificate: Path, key: Path) -> Iterator[None]:
    """Serves from another thread, and closes the listener at the end."""
    service, app = _Service(board), FastAPI(openapi_url=None)
    app.add_route("/v1/{purpose}", service.handle, ["POST"])
    config = uvicorn.Config(
        app,
        ssl_certfile=certificate,
        ssl_keyfile=key,
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="critical",
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_IDLE_SECONDS,
        timeout_graceful_shutdown=1,
    )
    try:
        config.load()
    except OSError as error:
        raise InputError(f"{key}: not the key of {certificate} ({error}); use the folder that init wrote") from None
    assert config.ssl is not None
    config.ssl.minimum_version = ssl.TLSVersion.TLSv1_3
    server, loop = uvicorn.Server(config), asyncio.new_event_loop()
    board.on_news = lambda: loop.call_soon_threadsafe(service.wake)
    thread = threading.Thread(target=loop.run_until_complete, args=[server.serve([listener])], daemon=True)
    thread.start()
    try:
        yield
    finally:
        board.on_news = lambda: None
        loop.call_soon_threadsafe(service.wake, True)
        server.should_exit = True
        thread.join()
        loop.close()
        listener.close()
