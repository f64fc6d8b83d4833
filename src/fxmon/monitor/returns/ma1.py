"""Online removal of MA(1) dynamics."""

import math

import numpy as np

from fxmon.arrays import Floats
from fxmon.monitor.state import Stateful

_DECAY = 1 - 1 / 5000
_PRIOR_BARS = 500  # of no autocorrelation: keeps early estimates from adding noise
_SCALE_MEMORY = 50
_CLIP = 4.0
_TINY = 1e-12
_MAX_AUTOCORRELATION = 0.45  # an MA(1) has none beyond 0.5


def _theta(products: float, squares: float) -> float:
    rho = products / (squares + _PRIOR_BARS)
    if abs(rho) > _MAX_AUTOCORRELATION:
        rho = math.copysign(_MAX_AUTOCORRELATION, rho)
    return 2 * rho / (1 + math.sqrt(1 - 4 * rho * rho))


class MA1Filter(Stateful):
    """Fits r(t) = e(t) + theta e(t-1) for each pair, by inverting rho = theta / (1 + theta^2).

    rho is an exponentially weighted autocorrelation of returns that are divided by their recent size and
    clipped, so that one crash does not set it. After a gap, e(t-1) is taken as 0.
    """

    STATE = ("seen", "scale", "previous", "products", "squares", "residual")

    def __init__(self, size: int) -> None:
        self.seen = np.zeros(size)
        self.scale = np.zeros(size)
        self.previous = np.zeros(size)
        self.products = np.zeros(size)
        self.squares = np.zeros(size)
        self.residual = np.zeros(size)

    @property
    def theta(self) -> Floats:
        return np.array(list(map(_theta, self.products.tolist(), self.squares.tolist())))

    @property
    def mean(self) -> Floats:
        """The expected next return."""
        return self.theta * self.residual

    def update(self, returns: Floats) -> None:
        """Learn from one bar; NaN marks a pair without a return."""
        self.update_many(returns[None])

    def update_many(self, returns: Floats) -> Floats:
        """Learn from a bar in each row. Gives the `mean` before each, and after the last."""
        return np.array([self._follow(pair, own) for pair, own in enumerate(returns.T.tolist())]).T.copy()

    def _follow(self, pair: int, returns: list[float]) -> list[float]:
        arrays = self.seen, self.scale, self.previous, self.products, self.squares, self.residual
        seen, scale, previous, products, squares, residual = [values.item(pair) for values in arrays]
        means = [_theta(products, squares) * residual]
        for value in returns:
            standardised = residual = 0.0
            if value == value:
                seen, residual = seen + 1, value - means[-1]
                scale += (abs(value) - scale) / (seen if seen < _SCALE_MEMORY else _SCALE_MEMORY)
                standardised = value / (scale if scale > _TINY else _TINY)
                if abs(standardised) > _CLIP:
                    standardised = math.copysign(_CLIP, value)
                products = _DECAY * products + standardised * previous
                squares = _DECAY * squares + standardised * standardised
            previous = standardised
            means.append(_theta(products, squares) * residual)
        for values, value in zip(arrays, (seen, scale, previous, products, squares, residual), strict=True):
            values[pair] = value
        return means
