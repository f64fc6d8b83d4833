"""Names for the array types in use, and a few operations that numpy lacks or does slowly on short arrays."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def some(flags: Bools) -> bool:
    """`flags.any()` in a third of the time, on the short arrays that a bar is made of."""
    return bool(np.count_nonzero(flags))


def has_nan(values: Floats) -> bool:
    """The quickest test on short arrays."""
    return math.isnan(np.vdot(values, values))


def cells(values: Floats | Ints) -> Any:
    """A view whose items are Python's own numbers, which a loop reads and writes several times as fast."""
    return values.data


def running(start: Floats, keep: Iterable[Floats | float], news: Floats) -> Floats:
    """The rows x(0) = `start` and x(t + 1) = keep(t) x(t) + news(t).

    >>> running(np.array([8.0]), [0.5, 0.25], np.array([[0.0], [1.0]])).tolist()
    [[8.0], [4.0], [2.0]]
    """
    rows = np.concatenate((start[None], news))
    for row, kept in zip(rows[1:], keep, strict=False):
        row += kept * start
        start = row
    return rows


def running_count(start: NDArray[Any], flags: Bools | Ints) -> NDArray[Any]:
    """`start`, and what it has become after each row of `flags` is added."""
    return np.add.accumulate(np.concatenate((start[None], flags)))
