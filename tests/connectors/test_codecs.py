import json
import logging

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxmon.connectors.codecs.forecasts import decode_forecast, encode_forecast
from fxmon.connectors.codecs.quotes import decode_quote, encode_quotes
from fxmon.connectors.codecs.validation import Refused
from fxmon.connectors.records import IssuedForecast, Reason, Rejection
from fxmon.connectors.rejections import Rejections
from fxmon.times import DAY, EARLIEST, HOUR
from tests.support.markets import MONDAY, at, ticks

NOW = at("2024-01-09 00:00")
QUOTE = {"time": "2024-01-02T03:04:05.678Z", "pair": "EURUSD", "bid": 1.1, "ask": 1.1001}
FORECAST = {
    "time": "2024-01-02T03:30:00Z",
    "model": "desk",
    "series": "EURUSD",
    "family": "t",
    "mean": 0,
    "scale": 1e-3,
    "df": 5,
}


def message(base=QUOTE, **changes):
    return json.dumps(base | changes).encode()


@pytest.mark.parametrize(
    "time",
    [
        "2024-01-02T12:04:05.678+09:00",
        "2024-01-02T03:04:05.678000999Z",
        1704164645.678,
        1704164645678,
        1704164645678000,
        1704164645678000000,
    ],
)
def test_times_in_any_zone_or_epoch_unit_are_the_same_instant(time):
    assert decode_quote(message(time=time, pair="eur_usd", venue="x"), NOW) == (
        at("2024-01-02 03:04:05.678"),
        "EURUSD",
        1.1,
        1.1001,
    )


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "tombstone"),
        (b"", "malformed"),
        (b"\xff\xfe", "malformed"),
        (message() + b"," + message(), "malformed"),
        (b"[" * 5000, "malformed"),
        (message(bid=True), "malformed"),
        (message(time="2024-01-02T03:04:05"), "malformed"),
        (message(time=-1e300), "malformed"),
        (message(bid=float("nan")), "non_finite"),
        (message(ask=float("inf")), "non_finite"),
        (message(bid=0), "non_positive"),
        (message(note="x" * 20_000), "oversized"),
        (message(pair="gold"), "unknown_pair"),
        (message(time="2025-01-02T03:04:05Z"), "future"),
        (message(time=10**40), "future"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_quote_is_refused_for_its_reason(value, reason):
    with pytest.raises(Refused) as refusal:
        decode_quote(value, NOW)
    assert refusal.value.reason == reason


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"df": None}, "needs df"),
        ({"scale": 0}, "scale"),
        ({"family": "cauchy"}, "family"),
        ({"model": "a\nb"}, "printable"),
    ],
)
def test_a_bad_forecast_is_refused_with_its_cause(changes, cause):
    with pytest.raises(Refused, match=cause):
        decode_forecast(message(FORECAST, **changes), NOW, NOW)


@given(
    st.sampled_from(list(QUOTE | FORECAST)),
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.lists(st.integers()),
)
def test_any_value_in_any_field_is_decoded_or_refused(field, value):
    for decode in (
        lambda: decode_quote(message(**{field: value}), NOW),
        lambda: decode_forecast(message(FORECAST, **{field: value}), 0, NOW),
    ):
        try:
            time = decode()[0]
        except Refused:
            continue
        assert EARLIEST < time <= NOW


def test_what_is_published_reads_back_to_the_last_bit(random):
    batch = ticks(random, ["EURUSD", "USDJPY"], MONDAY, MONDAY + HOUR)
    rows = [decode_quote(sent.value, NOW) for sent in encode_quotes("topic", batch)]
    assert rows == list(zip(batch.time, [batch.pairs[code] for code in batch.pair], batch.bid, batch.ask, strict=True))
    forecast = IssuedForecast(NOW, "desk", "EURUSD", "quantile", alpha=0.01, quantile=-0.002, issued=NOW - DAY)
    sent = encode_forecast("topic", forecast)
    assert decode_forecast(sent.value, sent.time, NOW) == forecast


def test_a_flood_of_rejections_is_counted_in_full_and_logged_once_a_reason(caplog):
    tally = Rejections("quote")
    with caplog.at_level(logging.WARNING):
        tally.add([Rejection(Reason.LATE, "x", 2), Rejection(Reason.SPIKE, "y")] * 1000)
    assert (tally.counts[Reason.LATE], len(caplog.records)) == (2000, 2)
