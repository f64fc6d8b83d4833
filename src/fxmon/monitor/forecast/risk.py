"""Value at risk and expected shortfall, for the next bar and for longer horizons."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from fxmon.arrays import Floats
from fxmon.monitor.forecast.calibration import DAILY_MEMORY, DAILY_PRIOR_WEIGHT, MEMORY, PRIOR_WEIGHT, Calibrator
from fxmon.monitor.forecast.density import Density
from fxmon.monitor.forecast.exposures import Exposures
from fxmon.monitor.forecast.models import Forecaster
from fxmon.monitor.returns.filter import Outlook
from fxmon.monitor.state import State, Stateful

Side = Literal["long", "short"]
_SIDES: tuple[Side, ...] = ("long", "short")
_SIGNS = np.array([[-1.0], [1.0]])


class Risk(NamedTuple):
    """The loss of a position over `horizon` bars, of which the first ends at `time`. Losses are positive."""

    time: int
    model: str
    series: str
    horizon: int
    alpha: float
    side: Side
    var: float
    es: float
    var_money: float
    es_money: float


class Horizon(Stateful):
    """Learns how returns over `bars` bars were distributed, in units of the scale forecast at their start.

    This is Diebold, Hahn and Tay's route to a density with no closed form. Outcomes overlap, so memory and
    prior weight grow with the square root of the horizon; with `daily` they do not, since that would be decades.
    They include the jumps across closures.
    """

    STATE = ("prices", "scales", "weights", "step", "calibrator")

    def __init__(self, bars: int, exposures: Exposures, daily: bool = False) -> None:
        self._exposures = exposures
        self.prices = np.full((bars, len(exposures.pairs)), np.nan)
        self.scales = np.full((bars, len(exposures.names)), np.nan)
        self.weights = np.tile(exposures.weights, (bars, 1, 1))  # as they were held at each start
        self.step = 0
        memory = (DAILY_MEMORY, DAILY_PRIOR_WEIGHT) if daily else (MEMORY * bars**0.5, PRIOR_WEIGHT * bars**0.5)
        self.calibrator = Calibrator(len(exposures.names), *memory)

    def update(self, log_mid: Floats, scale: Floats) -> None:
        """Take a bar's closing prices and the scale forecast from there."""
        self.update_many(log_mid[None], scale[None])

    def update_many(self, log_mid: Floats, scale: Floats) -> None:
        """The same for a bar in each row, all on the positions now held."""
        bars, weights = len(self.prices), self._exposures.weights
        ring = np.arange(self.step, self.step + len(log_mid)) % bars

        def at_start(kept: Floats, now: Floats) -> Floats:
            """For each row, the value of `bars` bars before it. The newest take their places in the ring."""
            then = kept.take(ring, axis=0)
            then[bars:], kept[ring[-bars:]] = now[:-bars], now[-bars:]
            return then

        outcome = log_mid - at_start(self.prices, log_mid)
        if len(weights):
            held = at_start(self.weights, weights[None].repeat(len(ring), axis=0))
            outcome = self._exposures.combine(outcome, held)
        self.calibrator.update_many(outcome / at_start(self.scales, scale))
        self.step = (self.step + len(ring)) % bars


class RiskForecaster(Stateful):
    def __init__(
        self,
        model: Forecaster,
        exposures: Exposures,
        horizons: Sequence[int],
        alphas: Sequence[float],
        daily: bool = False,
    ) -> None:
        self._model = model
        self._exposures = exposures
        self._horizons = horizons
        self._alphas = alphas
        self._longer = {bars: Horizon(bars, exposures, daily) for bars in horizons if bars > 1}

    @property
    def learnt_horizons(self) -> list[int]:
        return list(self._longer)

    def update(self, log_mid: Floats, outlook: Outlook) -> None:
        """Call once a bar, after the model has learnt from it, with the outlook for the next."""
        for bars, horizon in self._longer.items():
            horizon.update(log_mid, self._model.scale(outlook, bars))

    def update_many(self, log_mid: Floats, scales: Mapping[int, Floats]) -> None:
        """The same for a bar in each row, with the scales that were forecast after it for the `learnt_horizons`."""
        for bars, horizon in self._longer.items():
            horizon.update_many(log_mid, scales[bars])

    def density(self, outlook: Outlook, horizon: int) -> Density:
        if horizon == 1:
            return self._model.density(outlook)
        scale = self._model.scale(outlook, horizon)
        return Density(np.zeros_like(scale), scale, self._longer[horizon].calibrator)

    def forecast(self, outlook: Outlook) -> Iterator[Risk]:
        held = list(zip(self._exposures.names, self._exposures.money.tolist(), strict=True))
        time, model = outlook.time, self._model.name
        for horizon in self._horizons:
            losses = (_SIGNS * np.array(self.density(outlook, horizon).tails(self._alphas))).reshape(2, -1).tolist()
            places = product(self._alphas, _SIDES, held)
            for (alpha, side, (series, money)), var, es in zip(places, *losses, strict=True):
                if not math.isnan(var):
                    yield Risk(time, model, series, horizon, alpha, side, var, es, var * money, es * money)

    def save(self) -> State:
        return {str(bars): horizon.save() for bars, horizon in self._longer.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        for bars, horizon in self._longer.items():
            if str(bars) in state:
                horizon.restore(state[str(bars)])
