import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxmon.connectors.records import QuoteBatch
from fxmon.monitor.returns.quotes import Quotes, reduce_quotes
from fxmon.times import DAY, HOUR, MINUTE, SECOND
from tests.support.markets import MONDAY, at, engine_for, quotes, run, ticks, transcript
from tests.support.needs import shared

POINT = MONDAY + HOUR


def points(steps):
    return {step.bar.point.time: step.bar.point for step in steps if step.bar}


def sampled(*offsets_and_prices, **settings):
    rows = [(POINT + seconds * SECOND, "EURUSD", price) for seconds, price in offsets_and_prices]
    anchor = [(POINT, "USDJPY", 150.0), (POINT + HOUR, "USDJPY", 150.0)]
    point = points(run(engine_for(["EURUSD", "USDJPY"], **settings), quotes(rows + anchor)))[POINT]
    return point.log_mid[0], point.quality[0]


def rejections(rows):
    sampler = engine_for(["EURUSD"]).sampler
    found = [rejection for row in rows for rejection in sampler.ingest(quotes([row]))] + sampler.end_source("feed")
    return Counter(str(reason) for reason, _, number, _ in found for _ in range(number))


def steady(pair, start, end, price=1.1):
    return [(time, pair, price) for time in range(start, end, 10 * SECOND)]


def test_the_price_is_linear_in_time_between_the_mids_of_log_bid_and_log_ask():
    batch = QuoteBatch.from_rows(
        "feed", [(POINT - 10 * SECOND, "EURUSD", 1.0, 1.2), (POINT + 30 * SECOND, "EURUSD", 1.3, 1.1)]
    )
    expected = 0.75 * math.log(1.0 * 1.2) / 2 + 0.25 * math.log(1.3 * 1.1) / 2
    assert points(run(engine_for(["EURUSD"]), batch))[POINT].log_mid[0] == pytest.approx(expected, abs=1e-15)


@pytest.mark.parametrize(
    ("given_quotes", "price", "quality"),
    [
        ([(0, 1.1), (5, 1.101)], 1.1, "exact"),
        ([(-60, 1.1), (60, 1.101)], math.sqrt(1.1 * 1.101), "interpolated"),
        ([(-60, 1.1), (61, 1.101)], 1.1, "held"),
        ([(-1799, 1.1)], 1.1, "held"),
        ([(-1800, 1.1), (1, 1.101)], math.nan, "missing"),
        ([(-1, 1.1003), (-1, 1.1), (1, 1.101), (1, 1.1005)], math.sqrt(1.1 * 1.101), "interpolated"),
        ([(-1, 1.1), (2, 1.1005), (1, 1.101)], math.sqrt(1.1 * 1.101), "interpolated"),
    ],
)
def test_which_quotes_make_a_grid_price(given_quotes, price, quality):
    assert sampled(*given_quotes) == (pytest.approx(math.log(price), abs=1e-15, nan_ok=True), quality)


def test_the_paper_preset_interpolates_however_far_the_quotes_are():
    assert sampled((-2000, 1.0), (2000, 1.21), preset="paper") == (pytest.approx(math.log(1.1)), "interpolated")


def test_a_lone_mistyped_price_beside_a_point_does_not_move_it():
    assert sampled((-9, 1.1), (-1, 1.01), (3, 1.1))[0] == pytest.approx(math.log(1.1))


def test_the_true_jumps_of_the_snb_day_are_no_spikes():
    lines = shared("data/formats/dukascopy_EURCHF_snb_ticks.csv").read_text().split("\n")
    rows = [(at(line[:23].replace(".", "-", 2)), "EURUSD", float(line.split(",")[1])) for line in lines if line]
    assert len(rows) == 23
    assert not rejections(rows)


def test_lagging_partition_is_not_reported_as_missing_pair():
    engine = engine_for(["EURUSD", "USDJPY"])
    engine.ingest(quotes(steady("EURUSD", MONDAY, MONDAY + 2 * DAY), "ahead"))
    assert not list(engine.advance())
    engine.ingest(quotes(steady("USDJPY", MONDAY, POINT + MINUTE), "behind"))
    assert [point.quality for point in points(engine.advance()).values()] == [("exact", "exact")] * 3


def test_a_pair_that_is_spread_over_partitions_waits_for_the_slowest():
    engine = engine_for(["EURUSD"])
    engine.ingest(quotes(steady("EURUSD", MONDAY + SECOND, POINT + HOUR), "ahead"))
    engine.ingest(quotes(steady("EURUSD", MONDAY, POINT - MINUTE), "behind"))
    assert max(points(engine.advance())) == POINT - 30 * MINUTE


@pytest.mark.parametrize(("ahead", "burst"), [(HOUR, 1), (365 * DAY, 1), (365 * DAY, 10)])
@pytest.mark.parametrize("where", [1, 200])
def test_quotes_from_the_future_are_counted_and_change_nothing(ahead, burst, where):
    clean = steady("EURUSD", MONDAY + SECOND, POINT + MINUTE)
    where += burst > 1
    dirty = [*clean[:where], *[(POINT + ahead + i, "EURUSD", 2.0) for i in range(burst)], *clean[where:]]
    one_by_one = run(engine_for(["EURUSD"]), *(quotes([row]) for row in dirty))
    assert transcript(one_by_one) == transcript(run(engine_for(["EURUSD"]), quotes(clean)))
    assert rejections(dirty) == {"future": burst}


def test_a_last_quote_stamped_next_year_closes_nothing():
    rows = [*steady("EURUSD", MONDAY, POINT + MINUTE), (POINT + 365 * DAY, "EURUSD", 1.1)]
    assert max(points(run(engine_for(["EURUSD"]), quotes(rows)))) == POINT
    assert rejections(rows) == {"future": 1}


def test_a_late_quote_is_counted_even_while_its_point_is_open():
    assert rejections([*steady("EURUSD", MONDAY, POINT + MINUTE), (POINT, "EURUSD", 1.2)]) == {"late": 1}


def test_the_clock_closes_a_point_once_the_wait_for_a_next_quote_is_over():
    engine = engine_for(["EURUSD", "USDJPY"])
    engine.ingest(quotes([(POINT - MINUTE, "EURUSD", 1.1)]))
    engine.sampler.release(POINT + MINUTE)
    assert not points(engine.advance(POINT + MINUTE))
    assert points(engine.advance(POINT + 66 * SECOND))[POINT].quality == ("held", "missing")
    assert [rejection.reason for rejection in engine.ingest(quotes([(POINT, "USDJPY", 1.0)] * 2))] == ["late"]


def test_weekend_quotes_give_no_points(random):
    times = points(
        run(engine_for(["EURUSD"]), ticks(random, ["EURUSD"], at("2024-01-12 21:00"), at("2024-01-14 22:40")))
    )
    assert list(times) == [
        at(t) for t in ("2024-01-12 21:30", "2024-01-12 22:00", "2024-01-14 22:00", "2024-01-14 22:30")
    ]


@given(st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 5)), min_size=2, max_size=80), st.integers(1, 79))
def test_reducing_in_pieces_or_twice_gives_the_same(rows, cut):
    grid = engine_for(["EURUSD"]).grid
    time, mid = np.array(rows).T
    whole = Quotes(time * SECOND, mid * 1.0, np.zeros(len(rows)))
    once = reduce_quotes(whole, grid)
    in_pieces = reduce_quotes(reduce_quotes(whole.take(slice(cut)), grid).then(whole.take(slice(cut, None))), grid)
    np.testing.assert_array_equal(in_pieces, once)
    np.testing.assert_array_equal(reduce_quotes(once.then(whole), grid), once)


def test_a_busy_feed_is_reduced_to_a_sliver(random):
    engine = engine_for(["EURUSD"])
    batch = ticks(random, ["EURUSD"], MONDAY, POINT, every=SECOND // 50)
    engine.ingest(batch)
    assert engine.sampler.open_quotes(POINT)[0].size < 0.02 * len(batch)


@given(st.lists(st.tuples(st.integers(0, 250), st.integers(0, 5)), max_size=200, unique_by=lambda row: row[0]))
def test_the_reduction_keeps_the_edges_of_each_minute_and_the_records_of_each_bar(rows):
    def matters(second, mid):
        minute = [other for other, _ in rows if math.ceil(other / 60) == math.ceil(second / 60)]
        earlier = [price for other, price in rows if other < second and (other > 120) == (second > 120)]
        return second in (min(minute), max(minute)) or not min(earlier) <= mid <= max(earlier)

    seconds, mid = np.array(rows, dtype=np.int64).reshape(-1, 2).T
    start = POINT - 2 * MINUTE
    kept = reduce_quotes(Quotes(start + seconds * SECOND, mid * 1.0, np.zeros(len(rows))), engine_for(["EURUSD"]).grid)
    assert ((kept.time - start) // SECOND).tolist() == sorted(second for second, mid in rows if matters(second, mid))
