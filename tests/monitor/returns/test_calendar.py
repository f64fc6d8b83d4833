from datetime import date

import numpy as np
import pytest

from fxmon.monitor.returns.calendar import MarketCalendar
from fxmon.monitor.returns.grid import Grid
from fxmon.times import DAY, HOUR, MINUTE
from tests.support.markets import at

NEW_YORK = MarketCalendar.new_york()


@pytest.mark.parametrize(
    ("time", "is_open"),
    [
        ("2024-01-12 21:59", True),
        ("2024-01-12 22:00", False),
        ("2024-01-14 21:59", False),
        ("2024-01-14 22:00", True),
        ("2024-07-12 21:00", False),
        ("2024-07-14 21:00", True),
        ("2024-03-10 21:00", True),  # New York has changed its clocks, and Europe has not
        ("2024-12-25 12:00", False),
        ("2024-12-25 22:00", True),
        ("2025-01-01 12:00", False),
    ],
)
def test_the_week_follows_new_york(time, is_open):
    assert NEW_YORK.is_open(at(time)) is is_open


def test_a_configured_holiday_closes_its_trading_day():
    calendar = MarketCalendar.new_york([date(2024, 3, 29)])
    assert [calendar.is_open(at(time)) for time in ("2024-03-28 20:00", "2024-03-28 22:00")] == [True, False]


def test_liquid_time_stands_still_over_the_weekend():
    assert NEW_YORK.after_liquid(at("2024-01-12 21:40"), 10 * MINUTE) == at("2024-01-15 01:05")


def test_the_papers_week_has_240_bars_from_sunday_2130_gmt():
    grid = Grid(MarketCalendar.fixed_gmt(), 30 * MINUTE)
    week = [time for time in range(at("1996-07-06 00:00"), at("1996-07-13 00:00"), 30 * MINUTE) if grid.is_bar(time)]
    assert (len(week), week[0], week[-1]) == (240, at("1996-07-07 21:30"), at("1996-07-12 21:00"))


def test_a_slot_is_the_same_new_york_time_in_winter_and_summer():
    grid = Grid(NEW_YORK, 30 * MINUTE)
    assert grid.slot(at("2024-01-10 13:30")) == grid.slot(at("2024-07-10 12:30")) == 30


def test_daily_points_are_the_closes_also_across_a_change_of_clocks():
    grid = Grid(NEW_YORK, DAY)
    times = np.arange(at("2024-03-07 00:00"), at("2024-03-13 00:00"), HOUR)
    assert grid.ceil_each(times).tolist() == [grid.ceil(time) for time in times.tolist()]
    assert grid.next_bar(at("2024-03-08 22:00")) == at("2024-03-11 21:00")
