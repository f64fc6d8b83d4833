"""One model, with all that watches its scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fxmon.monitor.alerts.absence import ForecastAbsence
from fxmon.monitor.alerts.detectors import Detectors
from fxmon.monitor.alerts.drift import LogScoreDrift
from fxmon.monitor.alerts.policy import Change
from fxmon.monitor.alerts.rolling_tests import RollingTestWarnings
from fxmon.monitor.backtest.hits import one_sided_tails, tails_of_quantiles
from fxmon.monitor.backtest.rolling import RollingWindow
from fxmon.monitor.backtest.statistics import Statistics, summarise
from fxmon.monitor.forecast.issued import IssuedModel
from fxmon.monitor.forecast.layout import Scores
from fxmon.monitor.forecast.models import Model
from fxmon.monitor.forecast.risk import RiskForecaster
from fxmon.monitor.returns.filter import Returns
from fxmon.monitor.returns.grid import Grid
from fxmon.monitor.state import State, Stateful


class Judge(Stateful):
    """`definition` is what the model's state depends on: saved state is valid only under the same one."""

    STATE = ("n", "log_score")

    def __init__(
        self,
        model: Model,
        definition: State,
        grid: Grid,
        windows: Sequence[int],
        alphas: Sequence[float],
        detectors: Detectors | None,
        risk: RiskForecaster | None,
    ) -> None:
        layout = model.layout
        self.model = model
        self.definition = definition
        self.detectors = detectors
        self.risk = risk
        self.tails = tails_of_quantiles(layout.quantiles) or one_sided_tails(alphas)
        self.n = self.log_score = np.full(len(layout.names), np.nan)  # of the last bar
        self._grid = grid
        self._windows = windows
        self._window = RollingWindow(layout.names, max(windows), layout.stacks)
        self._warnings = RollingTestWarnings(model.name, layout.held, windows, self.tails)
        self._drift = LogScoreDrift(model.name) if detectors and not layout.quantiles else None
        self._absence = ForecastAbsence(model.name, layout.names) if isinstance(model, IssuedModel) else None

    def update(self, returns: Returns) -> tuple[Scores, list[Change]]:
        time = returns.outlook.time
        start = self._grid.start(time)
        scores = self.model.score_then_learn(returns)
        self.n, self.log_score = scores.n, scores.log_score
        self._window.update(scores.n)
        changes = self._warnings.update(time, self._grid.interval, self._window)
        if self.detectors:
            changes += self.detectors.update(start, time, scores)
        if self._drift:
            changes += self._drift.update(time, scores)
        if self._absence and isinstance(self.model, IssuedModel):
            changes += self._absence.update(start, time, self.model.outcomes(returns), scores.n)
        return scores, changes

    def statistics(self) -> list[tuple[int, Statistics]]:
        """The rolling statistics, each with its window."""
        return [
            (window, summarise(series, n, self.tails, density=not self.model.layout.quantiles))
            for window in self._windows
            for series, n in self._window.samples(window)
        ]

    def save(self) -> State:
        parts = {name: part.save() for name, part in self._parts().items()}
        return super().save() | parts | {"definition": self.definition}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        for name, part in self._parts().items():
            part.restore(state[name])

    def _parts(self) -> dict[str, Model | Stateful]:
        parts: dict[str, Model | Stateful | None] = {
            "model": self.model,
            "window": self._window,
            "warnings": self._warnings,
            "detectors": self.detectors,
            "drift": self._drift,
            "absence": self._absence,
            "risk": self.risk,
        }
        return {name: part for name, part in parts.items() if part}
