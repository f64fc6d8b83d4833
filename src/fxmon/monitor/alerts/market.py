"""Extreme moves, caught on the tick."""

import math
from collections.abc import Sequence

import numpy as np

from fxmon.arrays import Floats
from fxmon.monitor.alerts.policy import Change, Clearance, Finding, Subject
from fxmon.monitor.returns.quotes import Quotes
from fxmon.monitor.state import Stateful
from fxmon.times import EARLIEST, HOUR, LATEST, spoken

_AFTERSHOCKS = 6 * HOUR


class MarketWatch(Stateful):
    """Pages at the first quote that is more than `sigmas` of the bar's forecast deviations from its opening price.

    Until the model has settled the limit is doubled, for it does not yet know the busy hours of the day.
    The alert clears six hours after the last bar with such a quote, so that aftershocks join its incident.
    """

    STATE = ("model", "start", "end", "opening", "deviation", "settled", "crossed_in")

    def __init__(self, model: str, pairs: Sequence[str], sigmas: float) -> None:
        self._subjects = [Subject("extreme_move", model, pair) for pair in pairs]
        self._sigmas = sigmas
        self.model = model
        self.start = self.end = EARLIEST
        self.opening = np.full(len(pairs), np.nan)
        self.deviation = np.full(len(pairs), np.nan)
        self.settled = False
        self.crossed_in = [LATEST] * len(pairs)  # the end of the last bar with a crossing, while firing

    def expect(self, start: int, end: int, opening: Floats, deviation: Floats, *, settled: bool) -> None:
        """Set the coming bar's limits. A pair with NaN in either array is not watched."""
        self.settled = settled
        self.start, self.end, self.opening, self.deviation = start, end, opening, deviation

    def scan(self, quotes: Sequence[Quotes]) -> list[Change]:
        """Look at the open bar's quotes so far. Of simultaneous moves, the largest comes first."""
        found = []
        sigmas = self._sigmas * (1 if self.settled else 2)
        limits = zip(quotes, self.opening.tolist(), self.deviation.tolist(), strict=True)
        for row, (series, opening, deviation) in enumerate(limits):
            if self.crossed_in[row] == self.end or not series.size:
                continue
            beyond = np.abs(series.mid - opening) > sigmas * deviation
            if beyond[first := beyond.argmax()] and series.time[first] <= self.end:
                self.crossed_in[row] = self.end
                move = float(series.mid[first]) - opening
                found.append((abs(move) / deviation, row, int(series.time[first]), move))
        return [self._finding(*move) for move in sorted(found, reverse=True)]

    def close(self, time: int) -> list[Change]:
        calm = [row for row, crossed in enumerate(self.crossed_in) if crossed + _AFTERSHOCKS <= time]
        for row in calm:
            self.crossed_in[row] = LATEST
        return [Clearance(time, self._subjects[row]) for row in calm]

    def _finding(self, sigmas: float, row: int, time: int, move: float) -> Finding:
        subject = self._subjects[row]
        summary = (
            f"{subject.series} is {'up' if move > 0 else 'down'} {abs(math.expm1(min(move, 100))):.2%}, "
            f"or {sigmas:.0f} forecast standard deviations, since {spoken(self.start, time)}"
        )
        return Finding(time, subject, "market", "page", summary, self.start)
