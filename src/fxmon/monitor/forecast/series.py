"""Which PIT series a model produces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fxmon.arrays import Floats

JOINT = "joint"


@dataclass(frozen=True)
class SeriesLayout:
    """The series of one model, in the order of its scores."""

    names: tuple[str, ...]
    held: int  # the first so many are pairs and portfolios; conditional series and `joint` follow
    independent: tuple[str, ...] = ()  # the pairs whose dependence the model forecasts
    chain: tuple[int, ...] = ()  # the series whose densities multiply to the joint density
    stacks: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # each interleaves these series
    quantiles: tuple[float, ...] = ()  # set if the model gives only these, so that n tells only the hits


@dataclass(frozen=True)
class Dependence:
    """The independent pairs' standardised returns, beside the correlation that was forecast for them."""

    standardised: Floats
    correlation: Floats


@dataclass(frozen=True)
class Scores:
    """One model's scores for one bar. NaN marks a series that was not scored."""

    model: str
    layout: SeriesLayout
    n: Floats
    log_score: Floats
    scale: Floats  # of the forecast for each held series
    standardised: Floats  # each held series' return less its mean, over that scale
    size: Floats  # of each held series' move, over its expected size; 1 on average for a correct model
    dependence: Dependence | None = None
    outcome: Floats | None = None  # the held series' returns, where they are not the bar's own: across a closure

    @property
    def standardised_log_score(self) -> Floats:
        """The held series' log scores, freed from the level of volatility."""
        return self.log_score[: self.layout.held] + np.log(self.scale)


@dataclass(frozen=True)
class ScoreTable:
    """`Scores` with a row for each of many bars in every array, those of `dependence` too."""

    model: str
    layout: SeriesLayout
    n: Floats
    log_score: Floats
    scale: Floats
    standardised: Floats
    size: Floats
    dependence: Dependence | None = None
    outcomes: Mapping[int, Floats] = field(default_factory=dict)  # by row, where there is one

    @classmethod
    def of(cls, bars: Sequence[Scores]) -> "ScoreTable":
        columns = zip(*[(bar.n, bar.log_score, bar.scale, bar.standardised, bar.size) for bar in bars], strict=True)
        n, log_score, scale, standardised, size = map(np.array, columns)
        dependence = None
        if len(links := [bar.dependence for bar in bars if bar.dependence]) == len(bars):
            dependence = Dependence(
                np.array([link.standardised for link in links]), np.array([link.correlation for link in links])
            )
        outcomes = {row: bar.outcome for row, bar in enumerate(bars) if bar.outcome is not None}
        return cls(bars[0].model, bars[0].layout, n, log_score, scale, standardised, size, dependence, outcomes)

    @property
    def standardised_log_score(self) -> Floats:
        return self.log_score[:, : self.layout.held] + np.log(self.scale)

    def row(self, row: int) -> Scores:
        links = self.dependence
        return Scores(
            self.model,
            self.layout,
            self.n[row],
            self.log_score[row],
            self.scale[row],
            self.standardised[row],
            self.size[row],
            links and Dependence(links.standardised[row], links.correlation[row]),
            self.outcomes.get(row),
        )


Layout = SeriesLayout  # its released name
