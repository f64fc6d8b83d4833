"""Avro schemas from a Confluent Schema Registry."""

import base64
import http.client
import json
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from fxmon.connectors.codecs.avro import parse_schema
from fxmon.errors import OperationalError

_TIMEOUT = 5.0
_NO_SUCH_SCHEMA = 40403
_ASK_AGAIN = 60.0  # seconds before an unknown id is looked up again
_MOST_UNKNOWN = 10_000


class _Unknown(Exception):
    pass


class Registry:
    """An id never changes its schema, so each is fetched once."""

    def __init__(self, url: str, login: tuple[str, str] | None = None, tls: ssl.SSLContext | None = None) -> None:
        self._url = url.rstrip("/")
        self._login = login
        self._tls = tls
        self._known: dict[int, Any] = {}
        self._unknown: dict[int, float] = {}

    def schema(self, number: int) -> Any:
        """None only if the registry itself says that it has no Avro schema of this id; an outage loses no message."""
        if number in self._known or time.monotonic() < self._unknown.get(number, 0):
            return self._known.get(number)
        try:
            self._known[number] = parse_schema(list(dict.fromkeys(self._texts(f"schemas/ids/{number}"))))
        except _Unknown:
            if len(self._unknown) >= _MOST_UNKNOWN:
                self._unknown.clear()
            self._unknown[number] = time.monotonic() + _ASK_AGAIN
        except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError, AttributeError) as error:
            raise OperationalError(f"cannot get schema {number} from the registry at {self._url}: {error}") from None
        return self._known.get(number)

    def _texts(self, path: str) -> Iterator[str]:
        """A schema, after those that it refers to."""
        answer = self._get(path)
        if answer.get("schemaType", "AVRO") != "AVRO":
            raise _Unknown
        for reference in answer.get("references") or ():
            yield from self._texts(f"subjects/{quote(reference['subject'], safe='')}/versions/{reference['version']}")
        yield answer["schema"]

    def _get(self, path: str) -> Any:
        request = urllib.request.Request(f"{self._url}/{path}", headers={"Accept": "application/json"})
        if self._login:
            token = base64.b64encode(":".join(self._login).encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {token}")
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT, context=self._tls) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            with error:
                # A wrong address also gives 404, but not this code.
                if error.code == 404 and str(_NO_SUCH_SCHEMA).encode() in error.read(1000):
                    raise _Unknown from None
            raise
