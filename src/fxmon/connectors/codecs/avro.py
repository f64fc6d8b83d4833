"""Avro in Confluent's wire format: a zero byte, the schema's id in four bytes, and the record."""

import io
import json
from collections.abc import Callable, Sequence
from typing import Any

import fastavro
from fastavro.schema import SchemaParseException, UnknownType

from fxmon.connectors.codecs.codec import Codec, Envelope, Row
from fxmon.connectors.codecs.mapped import FieldMap
from fxmon.connectors.codecs.validation import MAX_BUNDLE_BYTES, Refused, checked_payload
from fxmon.connectors.records import Reason

Schemas = Callable[[int], Any]
"""The parsed schema of an id, or None if there is none. Raises `OperationalError` if that cannot be told now."""


class Avro(Codec):
    def __init__(self, fields: FieldMap, schemas: Schemas) -> None:
        self._fields = fields
        self._schemas = schemas

    def decode(self, message: Envelope, latest: int) -> list[Row | Refused]:
        record = self._read(checked_payload(message.value, MAX_BUNDLE_BYTES))
        if message.key and message.key[0] == 0:  # a key may be Avro too
            message = message._replace(key=str(self._read_key(message.key)).encode(errors="replace"))
        return self._fields.rows(record, message, latest)

    def _read_key(self, key: bytes) -> Any:
        try:
            return self._read(key)
        except Refused:
            return ""

    def _read(self, payload: bytes) -> Any:
        if len(payload) < 5 or payload[0]:
            raise Refused(Reason.MALFORMED, "expected Confluent's wire format, which begins with a zero byte and an id")
        number = int.from_bytes(payload[1:5])
        if (schema := self._schemas(number)) is None:
            raise Refused(Reason.MALFORMED, f"there is no Avro schema with the id {number}")
        body = io.BytesIO(payload[5:])
        try:
            record = fastavro.schemaless_reader(body, schema, None)
        except (EOFError, ValueError, IndexError, ArithmeticError, MemoryError, RecursionError):
            record = None
        # Avro has no field tags, so bytes left over are the only other sign of a wrong schema.
        if record is None or body.read(1):
            raise Refused(Reason.MALFORMED, f"the record does not fit the Avro schema {number}")
        return record


def parse_schema(texts: Sequence[str | bytes]) -> Any:
    """The last of these schemas, which may refer to those before it. Raises `ValueError`."""
    named: dict[str, Any] = {}
    try:
        return [fastavro.parse_schema(json.loads(text), named) for text in texts][-1]
    except (SchemaParseException, UnknownType, KeyError, TypeError, AttributeError) as error:
        raise ValueError(str(error)) from None
