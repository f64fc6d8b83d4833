"""Pairs and portfolios as linear functions of a book's returns."""

from collections.abc import Mapping, Sequence

import numpy as np

from fxmon.arrays import Bools, Floats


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
        self._notional = notional
        self.hold(portfolios)

    @property
    def portfolios(self) -> dict[str, dict[str, float]]:
        """A copy of the positions, less those that are zero."""
        rows = zip(self.names[len(self.pairs) :], self.positions.tolist(), strict=True)
        return {
            name: {pair: amount for pair, amount in zip(self.pairs, row, strict=True) if amount} for name, row in rows
        }

    def hold(self, portfolios: Mapping[str, Mapping[str, float]]) -> None:
        """Take other positions. The arrays are replaced, never changed, so a reader may keep the old ones."""
        names = self.names[len(self.pairs) :]
        positions = np.array([[portfolios[name].get(pair, 0.0) for pair in self.pairs] for name in names])
        self.positions: Floats = positions.reshape(len(names), len(self.pairs))
        gross = np.abs(self.positions).sum(axis=1)
        self.weights: Floats = self.positions / np.where(gross > 0, gross, 1.0)[:, None]
        self.money: Floats = np.r_[np.full(len(self.pairs), self._notional), gross]

    def combine(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Extend the pairs' values by the portfolios'. A portfolio that is flat, or has a missing leg, is missing."""
        weights = self.weights if weights is None else weights
        if not weights.shape[-2]:
            return values
        held = weights != 0
        portfolios = np.add.reduce(np.where(held, weights * values[..., None, :], 0.0), axis=-1)
        return np.concatenate((values, np.where(held.any(axis=-1), portfolios, np.nan)), axis=-1)

    def spreads(self, spread: Floats) -> Floats:
        """Extend the pairs' spreads by the portfolios', in which long and short legs add up."""
        if not len(self.weights):
            return spread
        return np.concatenate((spread, np.add.reduce(np.abs(self.weights) * spread[..., None, :], axis=-1)), axis=-1)

    def holding(self, pairs: Bools) -> Bools:
        """Extend flags on the pairs by the portfolios that hold any flagged one."""
        return np.concatenate((pairs, pairs @ (self.weights != 0).T), axis=-1) if len(self.weights) else pairs
