import numpy as np
import pytest

from fxmon.monitor.returns.ma1 import MA1Filter
from fxmon.monitor.returns.seasonality import LogSquaredDummies, RobustSeasonality
from tests.support.markets import SIGMA, at, bars, engine_for, grid_times, run

PATTERN = np.exp(0.6 * np.sin(np.arange(48) * 2 * np.pi / 48))


def returns_of(returns, times=None, pairs=("EURUSD",), **settings):
    steps = run(engine_for(pairs, **settings), bars(pairs, returns, times))
    return {step.bar.point.time: step.bar.returns for step in steps if step.bar}


def learn(seasonality, days):
    for day in days:
        for slot, value in enumerate(day):
            seasonality.update(slot, np.array([value]))
    return seasonality.factors[:, 0]


def test_a_return_across_the_weekend_is_recorded_but_not_scored():
    found = returns_of(np.full((6, 1), SIGMA), grid_times(6, at("2024-01-12 20:30")))
    assert found[at("2024-01-14 22:00")].recorded == pytest.approx(SIGMA)
    assert [bool(np.isnan(bar.raw[0])) for bar in found.values()] == [True, False, False, True, False, False]


def test_a_gap_in_one_pair_is_not_filled_and_spares_the_other():
    returns = np.full((5, 2), SIGMA)
    returns[2, 0] = np.nan
    raw = np.array([bar.raw for bar in returns_of(returns, pairs=("EURUSD", "USDJPY")).values()])
    assert np.isnan(raw).T.tolist() == [[True, False, True, True, False], [True, False, False, False, False]]


def test_daily_bars_run_from_friday_to_monday_and_over_a_holiday():
    times = np.array([at(f"2024-01-{day} 22:00") for day in (11, 12, 16, 17)])
    found = returns_of(np.full((4, 1), SIGMA), times, interval="1d")
    assert [bar.raw[0] for bar in found.values()][1:] == pytest.approx([SIGMA] * 3)


def test_a_frozen_price_and_the_jump_that_ends_it_are_not_scored():
    returns = np.array([[1, 1, *[0] * 8, 30, 1]]).T * SIGMA
    scored = [not np.isnan(bar.raw[0]) for bar in returns_of(returns).values()]
    assert scored == [False, True, *[True] * 4, *[False] * 5, True]


@pytest.mark.parametrize("theta", [-0.3, 0.0, 0.2])
def test_ma1_is_learnt_and_removed_despite_a_crash(random, theta):
    noise = random.standard_normal(12_001)
    returns = noise[1:] + theta * noise[:-1]
    returns[3000:3002] = 200, 100
    ma1, residuals = MA1Filter(1), []
    for value in returns:
        ma1.update(np.array([value]))
        residuals.append(ma1.residual[0])
    assert ma1.theta[0] == pytest.approx(theta, abs=0.05)
    assert abs(np.corrcoef(residuals[6000:-1], residuals[6001:])[0, 1]) < 0.05


def test_seasonality_is_learnt_despite_zero_returns_and_a_crash(random):
    days = random.standard_normal((200, 48)) * PATTERN * SIGMA
    clean = learn(RobustSeasonality(1, 48), days)
    days[random.random(days.shape) < 0.01] = 0
    days[-3, 36] = 0.18
    dirty = learn(RobustSeasonality(1, 48), days)
    np.testing.assert_allclose(clean, PATTERN / np.sqrt(np.mean(PATTERN**2)), rtol=0.2)
    np.testing.assert_allclose(dirty, clean, rtol=0.08)


@pytest.mark.parametrize("kind", [RobustSeasonality, LogSquaredDummies])
def test_a_price_that_never_moves_leaves_the_factors_flat(kind):
    assert learn(kind(1, 48), np.zeros((20, 48))).tolist() == [1.0] * 48


def test_the_papers_factors_are_those_of_its_regression(random):
    days = random.standard_normal((30, 48)) * PATTERN
    fitted = np.linalg.lstsq(np.tile(np.eye(48), (30, 1)), 2 * np.log(np.abs(days.ravel())))[0]
    np.testing.assert_allclose(learn(LogSquaredDummies(1, 48), days), np.exp(fitted / 2) / np.exp(fitted / 2).mean())
