"""The read-only HTTP interface."""

import json
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import urlsplit

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from fxmon.errors import InputError
from fxmon.monitor.app.collector import SnapshotCollector
from fxmon.monitor.app.pages import status_page
from fxmon.monitor.app.snapshot import Snapshot
from fxmon.monitor.app.status import status_of
from fxmon.monitor.config import Address

STUCK_AFTER = 60.0  # seconds without a turn of the loop

_TEXT = "text/plain; charset=utf-8"
Response = tuple[HTTPStatus, str, bytes]


class Routes:
    def __init__(self, latest: Callable[[], Snapshot]) -> None:
        self._latest = latest
        self._registry = CollectorRegistry()
        self._registry.register(SnapshotCollector(latest))
        ProcessCollector(namespace="fxmon", registry=self._registry)

    def respond(self, path: str) -> Response:
        snapshot = self._latest()
        stuck = time.monotonic() - snapshot.taken > STUCK_AFTER
        match path:
            case "/metrics":
                return (
                    HTTPStatus.OK,
                    "text/plain; version=0.0.4; charset=utf-8",
                    generate_latest(self._registry),
                )
            case "/healthz":
                return _probe(not stuck, "stuck" if stuck else "ok")
            case "/readyz":
                ready = not stuck and snapshot.phase not in ("disconnected", "catching_up")
                return _probe(
                    ready,
                    "stuck" if stuck else ": ".join(filter(None, (snapshot.phase, snapshot.source.problem))),
                )
            case "/api/v1/status":
                return (
                    HTTPStatus.OK,
                    "application/json",
                    json.dumps(status_of(snapshot, stuck=stuck), allow_nan=False).encode(),
                )
            case "/":
                return (
                    HTTPStatus.OK,
                    "text/html; charset=utf-8",
                    status_page(status_of(snapshot, stuck=stuck)).encode(),
                )
        return HTTPStatus.NOT_FOUND, _TEXT, b"not found\n"


def _probe(good: bool, text: str) -> Response:
    return HTTPStatus.OK if good else HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, f"{text}\n".encode()


class _Server(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, address: Address, routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self.routes = routes
        super().__init__(address, _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        status, content_type, body = self.server.routes.respond(urlsplit(self.path).path)
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes would fill the log."""


@contextmanager
def serve(address: Address, latest: Callable[[], Snapshot]) -> Iterator[str]:
    """Serve from background threads, and give the URL."""
    try:
        server = _Server(address, Routes(latest))
    except OSError as error:
        raise InputError(f"cannot listen on {address.host}:{address.port}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
    try:
        host = f"[{address.host}]" if ":" in address.host else address.host
        yield f"http://{host}:{server.server_port}/"
    finally:
        server.shutdown()
        server.server_close()
