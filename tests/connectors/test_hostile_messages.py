"""Seeded random and mutated messages: each is used or refused, and nothing downstream breaks."""

import json

import numpy as np
import pytest

from fxmon.connectors.codecs.forecasts import decode_forecast
from fxmon.connectors.codecs.quotes import decode_quote
from fxmon.connectors.codecs.thinned import decode_digest
from fxmon.connectors.codecs.validation import Refused
from fxmon.connectors.records import Delivery, QuoteBatch
from fxmon.monitor.app.books import Books
from fxmon.times import DAY, MINUTE, iso
from tests.support.markets import MONDAY, settings_for

NOW = MONDAY + 5 * DAY
TOKENS = [
    b"NaN",
    b"1e999",
    b"1e308",
    b"5e-324",
    b"-",
    b"null",
    b"9" * 30,
    b"[" * 300,
    b'"\\ud800"',
    b"\x00",
    b"\xff",
    b"true",
    b"{}",
]


def quote(time):
    return {"time": iso(time), "pair": "EURUSD", "bid": 1.1234, "ask": 1.1236}


def forecast(time):
    end = time // (30 * MINUTE) * 30 * MINUTE + 30 * MINUTE
    return {
        "time": iso(end),
        "model": "desk",
        "series": "EURUSD",
        "family": "t",
        "mean": 0.0001,
        "scale": 0.001,
        "df": 5,
    }


def digest(time):
    pairs = {"EURUSD": {"watermark": time - MINUTE, "quotes": [[time, 0.1163, 0.0002]]}}
    header = {"version": 1, "topic": "q", "partition": 0, "partitions": {"q": 1}, "caught_up_at": time, "gaps": 0}
    return header | {"rejected": {"late": 1}, "pairs": pairs}


def mutated(random, value):
    if random.random() < 0.05:
        return random.bytes(random.integers(200))
    if random.random() < 0.3:
        key = list(value)[random.integers(len(value))]
        return json.dumps(value | {key: "?"}).encode().replace(b'"?"', TOKENS[random.integers(len(TOKENS))])
    data = bytearray(json.dumps(value).encode())
    for _ in range(random.integers(3)):
        start = random.integers(len(data))
        pieces = (TOKENS[random.integers(len(TOKENS))], random.bytes(1), b"%d" % random.integers(10), b"")
        data[start : start + random.integers(3)] = pieces[random.integers(4)]
    return bytes(data)


@pytest.mark.parametrize("thinned", [False, True])
def test_no_message_crashes_the_parsers_or_the_book_or_makes_a_label(random, thinned):
    books = Books(settings_for(["EURUSD"], models={"desk": {"kind": "issued"}}))
    (engine,) = books.engines
    refusals = []
    for start in range(MONDAY, NOW - DAY, 60 * MINUTE):
        delivery, rows = Delivery(), []
        for time in range(start, start + 60 * MINUTE, MINUTE // 4):
            try:
                if thinned:
                    delivery.digests.append(decode_digest(mutated(random, digest(time)), time + MINUTE))
                else:
                    rows.append(decode_quote(mutated(random, quote(time)), time + MINUTE))
                delivery.forecasts.append(decode_forecast(mutated(random, forecast(time)), 0, NOW))
            except Refused as refusal:
                refusals.append(str(refusal))
        delivery.quotes.append(QuoteBatch.from_rows("q/0", rows))
        books.ingest(delivery)
        books.rejected_quotes.add(engine.sampler.release(start))
        for step in engine.advance(start):
            assert (
                not step.bar or not np.isinf([value for s in step.bar.scores for value in (*s.n, *s.log_score)]).any()
            )
    assert len(refusals) > 10_000
    assert max(map(len, refusals)) < 300
    assert engine.bars > 150
    assert list(books.quotes) == ["EURUSD"]
