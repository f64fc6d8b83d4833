"""Avro messages, and a stand-in for a Schema Registry, of which no build can be had with the test broker."""

import io
import json
import threading
from contextlib import contextmanager
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer

import fastavro

DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 6}
SIDES = {
    "type": "record",
    "name": "Sides",
    "fields": [{"name": "bid", "type": DECIMAL}, {"name": "ask", "type": ["null", "double"]}],
}
TIME = {"name": "time", "type": {"type": "long", "logicalType": "timestamp-micros"}}
TICK = {
    "type": "record",
    "name": "Tick",
    "fields": [TIME, {"name": "pair", "type": "string"}, {"name": "top", "type": "Sides"}],
}
WHOLE = TICK | {"fields": [*TICK["fields"][:2], {"name": "top", "type": SIDES}]}
PATHS = {"bid": "top.bid", "ask": "top.ask"}
_ANSWERS = {
    "/schemas/ids/7": {"schema": json.dumps(TICK), "references": [{"name": "Sides", "subject": "a/b", "version": 2}]},
    "/subjects/a%2Fb/versions/2": {"schema": json.dumps(SIDES)},
    "/schemas/ids/8": {"schema": "syntax = 'proto3';", "schemaType": "PROTOBUF"},
}


def avro_message(time, pair, bid, ask, schema_id=7):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, WHOLE, {"time": time, "pair": pair, "top": {"bid": Decimal(str(bid)), "ask": ask}})
    return b"\0" + schema_id.to_bytes(4, "big") + body.getvalue()


@contextmanager
def registry():
    """While `down`, it answers 503. `logins` are the Authorization headers that it has seen."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.logins.append(self.headers["Authorization"])
            missing = {"error_code": 40403 if self.path.startswith("/schemas/ids/") else 404}
            self.send_response(503 if server.down else 200 if self.path in _ANSWERS else 404)
            self.end_headers()
            self.wfile.write(json.dumps(_ANSWERS.get(self.path, missing)).encode())

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.down, server.logins = f"http://127.0.0.1:{server.server_port}", False, []
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
