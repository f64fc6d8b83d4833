"""Runs a book's stored bars through new models."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fxmon.monitor.alerts.policy import Finding, Subject
from fxmon.monitor.config import Settings
from fxmon.monitor.factory import build_grid
from fxmon.monitor.returns.sampler import GridPoint
from fxmon.monitor.scoring import Scoring
from fxmon.monitor.state import State

Prices = Iterable[tuple[int, Mapping[str, float]]]
"""Grid points in time order, each with its log mids by pair."""


class Rebuilt(NamedTuple):
    state: State
    findings: list[Finding]  # about the models, and still standing at the end
    times: list[int]  # of the bars


def rebuild(
    settings: Settings, book: str, models: Sequence[str], prices: Prices, inputs: Iterable[tuple[int, State]]
) -> Rebuilt:
    chosen = settings.books[book].model_copy(update={"models": tuple(models)})
    grid = build_grid(settings, chosen.pairs)
    scratch = Scoring(settings.model_copy(update={"books": {book: chosen}}), book, grid)
    standing: dict[Subject, Finding] = {}
    times, upcoming = [], iter(inputs)
    ahead = next(upcoming, None)
    for time, by_pair in prices:
        while ahead and ahead[0] < time:
            ahead = next(upcoming, None)
        if grid.ceil(time) != time or not grid.is_sampled(time):
            continue
        point = GridPoint.of_prices(time, np.array([by_pair.get(pair, np.nan) for pair in chosen.pairs]))
        for change in scratch.recall(point, ahead[1] if ahead and ahead[0] == time else {}).changes[0]:
            if isinstance(change, Finding):
                standing.setdefault(change.subject, change)
            else:
                standing.pop(change.subject, None)
        times.append(time)
    return Rebuilt(scratch.save(), list(standing.values()), times)
