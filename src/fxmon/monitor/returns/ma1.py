"""Online removal of MA(1) dynamics."""

import numpy as np

from fxmon.arrays import Floats
from fxmon.monitor.state import Stateful

_MEMORY = 5000
_PRIOR_BARS = 500  # of no autocorrelation: keeps early estimates from adding noise
_SCALE_MEMORY = 50
_CLIP = 4.0
_MAX_AUTOCORRELATION = 0.45  # an MA(1) has none beyond 0.5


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
        rho = (self.products / (self.squares + _PRIOR_BARS)).clip(-_MAX_AUTOCORRELATION, _MAX_AUTOCORRELATION)
        theta: Floats = 2 * rho / (1 + np.sqrt(1 - 4 * rho**2))
        return theta

    @property
    def mean(self) -> Floats:
        """The expected next return."""
        return self.theta * self.residual

    def update(self, returns: Floats) -> None:
        """Learn from one bar; NaN marks a pair without a return."""
        missing = np.isnan(returns)
        present, returns = np.where(missing, 0.0, 1.0), np.where(missing, 0.0, returns)
        self.residual = present * (returns - self.mean)

        self.seen += present
        rate = present / self.seen.clip(1.0, _SCALE_MEMORY)
        self.scale += rate * (np.abs(returns) - self.scale)
        standardised = (returns / np.maximum(self.scale, 1e-12)).clip(-_CLIP, _CLIP)
        decay = 1 - present / _MEMORY
        self.products = decay * self.products + standardised * self.previous
        self.squares = decay * self.squares + standardised**2
        self.previous = standardised
