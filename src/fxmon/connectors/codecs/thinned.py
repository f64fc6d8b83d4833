"""A thin worker's digest of one partition, as JSON."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from fxmon.connectors.codecs.validation import Number, Refused, checked_payload
from fxmon.connectors.records import Digest, Message, Partition, Reason, ScreenedQuotes
from fxmon.times import EARLIEST, LATEST

MAX_DIGEST_BYTES = 1 << 20

_Time = Annotated[int, Field(ge=EARLIEST, le=LATEST)]
_Log = Annotated[Number, Field(ge=-1500, le=1500)]
_Count = Annotated[int, Field(ge=0, le=10**15)]
_Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]


class _Pair(BaseModel):
    watermark: _Time
    quotes: list[tuple[_Time, _Log, _Log]]


class _Digest(BaseModel):
    version: Literal[1]
    topic: _Topic
    partition: _Count
    partitions: dict[_Topic, Annotated[int, Field(ge=1, le=10_000)]]
    caught_up_at: _Time | None
    gaps: _Count
    rejected: dict[Reason, _Count]
    pairs: dict[Annotated[str, Field(pattern=r"^[A-Z]{6}$")], _Pair]


def encode_digest(topic: str, digest: Digest) -> Message:
    """Keyed by the partition that it is of, so that digests keep their order."""
    pairs = {
        pair: _Pair(watermark=watermark, quotes=list(zip(time.tolist(), mid.tolist(), spread.tolist(), strict=True)))
        for pair, (time, mid, spread, watermark) in digest.pairs.items()
    }
    value = _Digest(
        version=1,
        topic=digest.origin.topic,
        partition=digest.origin.number,
        partitions=dict(digest.partitions),
        caught_up_at=digest.caught_up_at,
        gaps=digest.gaps,
        rejected=dict(digest.rejected),
        pairs=pairs,
    )
    return Message(topic, str(digest.origin).encode(), value.model_dump_json().encode())


def decode_digest(value: bytes | None, latest: int) -> Digest:
    """Raises `Refused`, also for a stamp after `latest`."""
    try:
        digest = _Digest.model_validate_json(checked_payload(value, MAX_DIGEST_BYTES))
    except ValidationError as error:
        raise Refused.invalid(error) from None
    pairs = {}
    for pair, found in digest.pairs.items():
        time = np.array([quote[0] for quote in found.quotes], dtype=np.int64)
        if time.max(initial=found.watermark) > latest:
            raise Refused(Reason.FUTURE, f"{pair} is ahead of this machine's clock")
        mid, spread = np.array([quote[1:] for quote in found.quotes]).reshape(-1, 2).T
        pairs[pair] = ScreenedQuotes(time, mid, spread, found.watermark)
    origin = Partition(digest.topic, digest.partition)
    return Digest(origin, pairs, digest.rejected, digest.partitions, digest.caught_up_at, digest.gaps)
