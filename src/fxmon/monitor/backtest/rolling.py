"""The most recent scores of each series."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fxmon.arrays import Floats, Ints
from fxmon.monitor.state import Stateful

# A window that is still filling is tested at these lengths only, since each length needs its own null tables.
_PARTIAL_SIZES = (50, 100, 150, 200, 250, 500, 750, 1000, 2000, 5000, 10_000, 20_000)


class RollingWindow(Stateful):
    """Keeps the scores themselves and no running sums, so a huge value leaves no trace once it has left.

    Each of `stacks` is one more series, which interleaves the scores of the series that it lists.
    """

    STATE = ("scores", "count")

    def __init__(self, names: Sequence[str], capacity: int, stacks: Mapping[str, Sequence[int]] | None = None) -> None:
        stacks = stacks or {}
        self.names = (*names, *stacks)
        self._plain = len(names)
        self._stacks = np.array(list(stacks.values()), dtype=np.int64)
        self.scores = np.zeros((len(self.names), capacity))
        self.count = np.zeros(len(self.names), dtype=np.int64)

    def update(self, n: Floats) -> None:
        """Add one bar's scores; NaN marks a series without one."""
        self._push(0, n)
        for step in self._stacks.T:
            self._push(self._plain, n[step])

    def latest(self, rows: Ints, size: int) -> Floats:
        """The last `size` scores of each row, oldest first."""
        capacity = self.scores.shape[1]
        latest = np.empty((len(rows), size))
        for sample, row, end in zip(latest, rows.tolist(), (self.count[rows] % capacity).tolist(), strict=True):
            wrapped = max(size - end, 0)
            sample[:wrapped] = self.scores[row, capacity - wrapped :]
            sample[wrapped:] = self.scores[row, end - size + wrapped : end]
        return latest

    def samples(self, window: int) -> Iterator[tuple[list[str], Floats]]:
        """The series that have enough scores to test, in groups of equal length."""
        sizes = np.array([0, *(size for size in _PARTIAL_SIZES if size < window), window])
        usable = sizes[sizes.searchsorted(self.count, side="right") - 1]
        for size in sorted(set(usable.tolist()) - {0}):
            rows = np.flatnonzero(usable == size)
            yield [self.names[row] for row in rows.tolist()], self.latest(rows, size)

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take over as many saved scores as fit, also if the capacity has changed."""
        capacity = self.scores.shape[1]
        super().restore(state)
        if self.scores.shape[1] != capacity:
            kept = np.minimum(self.count, min(capacity, self.scores.shape[1]))
            resized = np.zeros((len(kept), capacity))
            for row, size in enumerate(kept.tolist()):
                resized[row, :size] = self.latest(np.array([row]), size)
            self.scores, self.count = resized, kept

    def _push(self, first_row: int, n: Floats) -> None:
        present = (~np.isnan(n)).nonzero()[0]
        rows = present + first_row
        count = self.count[rows]
        self.scores[rows, count % self.scores.shape[1]] = n[present]
        self.count[rows] = count + 1
