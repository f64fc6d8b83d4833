"""Quotes as JSON: `{"time": "2024-01-02T03:04:05.678Z", "pair": "EURUSD", "bid": 1.1, "ask": 1.1001}`."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from fxmon.connectors.codecs.validation import Number, Refused, Stamp, checked_payload, checked_time
from fxmon.connectors.records import Message, QuoteBatch, Reason
from fxmon.pairs import canonical_pair
from fxmon.times import iso


class _Quote(TypedDict):
    time: Stamp
    pair: Annotated[str, Field(max_length=32)]
    bid: Annotated[Number, Field(gt=0)]
    ask: Annotated[Number, Field(gt=0)]


_validate = TypeAdapter(_Quote).validator.validate_json


def decode_quote(value: bytes | None, latest: int) -> tuple[int, str, float, float]:
    """One message as (time, pair, bid, ask). Raises `Refused`, also for a stamp after `latest`.

    >>> decode_quote(b'{"time": 1.5, "pair": "eur/usd", "bid": 1, "ask": 1.1}', 10**9)
    (1500000, 'EURUSD', 1.0, 1.1)
    """
    try:
        quote: _Quote = _validate(checked_payload(value))
    except ValidationError as error:
        raise Refused.invalid(error) from None
    if not (pair := canonical_pair(quote["pair"])):
        raise Refused(Reason.UNKNOWN_PAIR, f"{quote['pair']!r} is not a pair")
    return checked_time(quote["time"], latest), pair, quote["bid"], quote["ask"]


def encode_quotes(topic: str, batch: QuoteBatch) -> Iterator[Message]:
    """Keyed by pair, so that each pair's quotes keep their order."""
    keys = [pair.encode() for pair in batch.pairs]
    columns = (batch.time.tolist(), batch.pair.tolist(), batch.bid.tolist(), batch.ask.tolist())
    for time, code, bid, ask in zip(*columns, strict=True):
        value = f'{{"time":"{iso(time)}","pair":"{batch.pairs[code]}","bid":{bid!r},"ask":{ask!r}}}'
        yield Message(topic, keys[code], value.encode())
