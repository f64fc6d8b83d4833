"""Warnings from the rolling LR and GMM tests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fxmon.arrays import Floats
from fxmon.monitor.alerts.findings import Change, Changes, Clearance, Finding, Subject
from fxmon.monitor.backtest.adjustment import false_discovery_adjusted
from fxmon.monitor.backtest.hits import Tail
from fxmon.monitor.backtest.rolling import RollingWindow
from fxmon.monitor.backtest.rolling_statistics import tail_p_values
from fxmon.monitor.state import Stateful

_EVERY = 24
_FIRE_BELOW = 0.005
_CLEAR_ABOVE = 0.2
_TESTS = {"lr_cc": "LR_cc", "j_cc": "J_CC"}


class _Outcome(NamedTuple):
    series: str
    test: str
    tail: Tail
    hits: int
    size: int
    p_value: float


class RollingTestWarnings(Stateful):
    """Every 24 bars, applies LR_cc and J_CC to each full window and tail of each pair and portfolio.

    A series warns when one of its p-values, adjusted for all of the model's, is below 0.005, and is cleared
    when all are above 0.2.
    """

    STATE = ("bars", "firing")

    def __init__(self, model: str, held: int, windows: Sequence[int], tails: Sequence[Tail]) -> None:
        self._model = model
        self._held = held
        self._windows = windows
        self._tails = tails
        self.bars = 0
        self.firing: list[str] = []

    def update(self, time: int, interval: int, window: RollingWindow) -> list[Change]:
        """Call it once the window has taken the bar."""
        self.bars += 1
        return [] if self.bars % _EVERY else self._test(time, interval, window)

    def update_many(self, times: Sequence[int], interval: int, window: RollingWindow, n: Floats) -> Changes:
        """Add a bar's scores in each row of `n` to the window, and test it whenever that is due."""
        changes: Changes = []
        taken = 0
        for row in range(-(self.bars + 1) % _EVERY, len(n), _EVERY):
            window.update_many(n[taken : row + 1])
            changes += [(row, change) for change in self._test(times[row], interval, window)]
            taken = row + 1
        if taken < len(n):
            window.update_many(n[taken:])
        self.bars += len(n)
        return changes

    def _test(self, time: int, interval: int, window: RollingWindow) -> list[Change]:
        full = [(size, (window.count[: self._held] >= size).nonzero()[0]) for size in self._windows]
        found = [tail_p_values(window.latest(rows, size), self._tails, _TESTS) for size, rows in full if rows.size]
        if not found:
            return []
        samples = [(size, window.names[row]) for size, rows in full for row in rows.tolist()]
        hits, p_values = (np.concatenate(parts) for parts in zip(*found, strict=True))  # by sample, tail and test
        adjusted = false_discovery_adjusted(p_values.ravel()).reshape(len(samples), -1)
        by_sample = p_values.reshape(len(samples), -1)
        levels, least = np.fmin.reduce(adjusted, axis=1).tolist(), np.fmin.reduce(by_sample, axis=1)
        worst: dict[str, int] = {}
        for sample in least.argsort(kind="stable").tolist():
            worst.setdefault(samples[sample][1], sample)

        changes: list[Change] = []
        for series, sample in worst.items():
            subject, size = Subject("rolling_tests", self._model, series), samples[sample][0]
            if series not in self.firing and levels[sample] < _FIRE_BELOW:
                self.firing.append(series)
                tail, test = divmod(int(np.nanargmin(by_sample[sample])), len(_TESTS))
                outcome = _Outcome(
                    series, list(_TESTS)[test], self._tails[tail], hits[sample, tail], size, least[sample]
                )
                changes.append(Finding(time, subject, "model", "warn", _describe(outcome), time - size * interval))
            elif series in self.firing and levels[sample] > _CLEAR_ABOVE:
                self.firing.remove(series)
                changes.append(Clearance(time, subject))
        return changes


def _describe(outcome: _Outcome) -> str:
    alpha, side = outcome.tail
    p_value = "p < 1e-12" if outcome.p_value < 1e-12 else f"p = {outcome.p_value:.1g}"
    return (
        f"{outcome.series} fails {_TESTS[outcome.test]} ({p_value}) with {outcome.hits} hits of its "
        f"{side} {100 * alpha:g}% tail, where {alpha * outcome.size:g} scattered ones were expected, "
        f"in the last {outcome.size} bars"
    )
