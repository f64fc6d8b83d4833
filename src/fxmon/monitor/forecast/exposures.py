"""Pairs and portfolios as linear functions of a book's returns."""

from collections.abc import Mapping, Sequence

import numpy as np

from fxmon.arrays import Floats


class Exposures:
    """The series that can be held: each pair, then each portfolio.

    A portfolio's return is the sum of its positions times their log returns, over its gross position.

    >>> exposures = Exposures(["EURUSD", "USDJPY"], {"desk": {"EURUSD": 3e6, "USDJPY": -1e6}})
    >>> exposures.combine(np.array([0.01, 0.02])).round(6)
    array([0.01  , 0.02  , 0.0025])
    """

    def __init__(
        self,
        pairs: Sequence[str],
        portfolios: Mapping[str, Mapping[str, float]] | None = None,
        notional: float = 1e6,
    ) -> None:
        portfolios = portfolios or {}
        self.pairs = tuple(pairs)
        self.names = (*pairs, *portfolios)
        positions = np.array([[held.get(pair, 0.0) for pair in pairs] for held in portfolios.values()])
        positions = positions.reshape(len(portfolios), len(pairs))
        gross = np.abs(positions).sum(axis=1)
        self.weights: Floats = positions / gross[:, None]
        self.money: Floats = np.r_[np.full(len(pairs), notional), gross]

    def combine(self, values: Floats) -> Floats:
        """Extend the pairs' values by the portfolios'. A portfolio with a missing leg is missing."""
        if not len(self.weights):
            return values
        portfolios = np.where(self.weights != 0, self.weights * values[..., None, :], 0.0).sum(axis=-1)
        return np.concatenate((values, portfolios), axis=-1)

    def spreads(self, spread: Floats) -> Floats:
        """Extend the pairs' spreads by the portfolios', in which long and short legs add up."""
        return np.concatenate((spread, np.abs(self.weights) @ spread)) if len(self.weights) else spread
