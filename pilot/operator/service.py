"""The coordinator's HTTPS service. A message is read only up to a size, and parsed only once its signature holds."""

import asyncio
import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from urllib.parse import unquote

import uvicorn
from fastapi import FastAPI, Request, Response
from pydantic import ValidationError
from starlette.requests import ClientDisconnect

from commonwatt.community.errors import InputError
from commonwatt.pilot.enrolment import CERTIFICATE, SERVICE_KEY
from commonwatt.pilot.operator.desk import Desk
from commonwatt.pilot.operator.runs import Refusal
from commonwatt.pilot.protocol.messages import (
    MEMBER_HEADER,
    POLL_SECONDS,
    SIGNATURE_HEADER,
    Answer,
    Poll,
    Reading,
    Ticket,
)
from commonwatt.pilot.running import say

_UPLOAD_SECONDS = 60.0
_IDLE_SECONDS = 120
_FOR_CURRENT_MEMBERS = ("invitation", "join", "answer", "decline")


class _Service:
    def __init__(self, desk: Desk) -> None:
        self._desk, self._news, self._stopping = desk, asyncio.Event(), False

    def wake(self, stopping: bool = False) -> None:
        self._stopping |= stopping
        self._news.set()
        self._news = asyncio.Event()

    async def handle(self, request: Request) -> Response:
        member, purpose = unquote(request.headers.get(MEMBER_HEADER, "")), request.path_params["purpose"]
        try:
            # An earlier roster still lets its members fetch the new one, and finish the bills that they share in.
            if not (rosters := [roster for roster in self._desk.rosters.values() if member in roster.public_keys]):
                raise Refusal(HTTPStatus.FORBIDDEN, "not on the roster")
            body = await self._body(request)
            signature = _signature(request)
            if not (roster := next((own for own in rosters if own.signed_by(member, signature, purpose, body)), None)):
                raise Refusal(HTTPStatus.FORBIDDEN, "the signature does not hold; compare the rosters' fingerprints")
            if purpose in _FOR_CURRENT_MEMBERS and not self._desk.admits(member, roster):
                raise Refusal(HTTPStatus.FORBIDDEN, "this key is no longer on the roster")
            reply = await self._reply(member, purpose, body)
        except Refusal as refusal:
            return Response(str(refusal), refusal.status, {"connection": "close"}, "text/plain")
        except ValidationError:
            return Response("the message does not fit its schema", HTTPStatus.UNPROCESSABLE_ENTITY, None, "text/plain")
        except (OSError, InputError) as error:
            say("coordinator", f"cannot take a message from {member}: {error}")
            return Response("try again later", HTTPStatus.SERVICE_UNAVAILABLE, None, "text/plain")
        return Response(reply, HTTPStatus.OK if reply else HTTPStatus.NO_CONTENT, None, "application/json")

    async def _body(self, request: Request) -> bytes:
        body = bytearray()
        try:
            async with asyncio.timeout(_UPLOAD_SECONDS):
                async for chunk in request.stream():
                    body += chunk
                    if len(body) > self._desk.size_limit:
                        raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"over {self._desk.size_limit} bytes")
        except (TimeoutError, ClientDisconnect):
            raise Refusal(HTTPStatus.REQUEST_TIMEOUT, "the message did not arrive whole") from None
        return bytes(body)

    async def _reply(self, member: str, purpose: str, body: bytes) -> bytes | None:
        desk = self._desk
        match purpose:
            case "invitation":
                return desk.offer(member, body)
            case "join":
                desk.join(member, body)
                return None
            case "answer":
                # The reply is the next request, so a round is one trip.
                desk.answer(member, answer := Answer.model_validate_json(body))
                return await self._next(member, answer)
            case "poll":
                return await self._next(member, Poll.model_validate_json(body))
            case "ending":
                return desk.ending(member, Ticket.model_validate_json(body))
            case "meter":
                return desk.meter(member, Reading.model_validate_json(body))
            case "decline" | "receipt":
                (desk.decline if purpose == "decline" else desk.receipt)(member, Ticket.model_validate_json(body))
                return None
        raise Refusal(HTTPStatus.NOT_FOUND, "no such message")

    async def _next(self, member: str, poll: Poll) -> bytes | None:
        with suppress(TimeoutError):
            async with asyncio.timeout(POLL_SECONDS):
                while not self._stopping:
                    if (news := self._desk.news(member, poll)) is not None:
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
def serving(desk: Desk, listener: socket.socket) -> Iterator[Callable[[], None]]:
    """Serves from another thread, and closes the listener at the end. What it yields loads a renewed certificate."""
    service, app = _Service(desk), FastAPI(openapi_url=None)
    certificate, key = desk.folder / CERTIFICATE, desk.folder / SERVICE_KEY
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
    desk.on_news = lambda: loop.call_soon_threadsafe(service.wake)
    thread = threading.Thread(target=loop.run_until_complete, args=[server.serve([listener])], daemon=True)
    thread.start()
    try:
        yield partial(config.ssl.load_cert_chain, certificate, key)
    finally:
        desk.on_news = lambda: None
        loop.call_soon_threadsafe(service.wake, True)
        server.should_exit = True
        thread.join()
        loop.close()
        listener.close()
