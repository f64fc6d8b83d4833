"""Returns and what is known before them: of one bar, and as tables of many."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fxmon.arrays import Floats


@dataclass(frozen=True)
class Outlook:
    """What is known in advance about the bar that ends at `time`."""

    time: int
    mean: Floats
    profile: Floats  # seasonal factors: one row for each slot of the day, starting with this bar's

    @property
    def factor(self) -> Floats:
        factor: Floats = self.profile[0]
        return factor

    def season(self, horizon: int) -> Floats:
        """The seasonal covariance: each pair's factor times each other's, summed over the coming slots."""
        return _season(self.profile, horizon)


@dataclass(frozen=True)
class Returns:
    outlook: Outlook
    recorded: Floats  # log return since each pair's last price, across gaps too; NaN without a price
    raw: Floats  # the same, but NaN across a closure or a gap, and while the price is frozen
    residual: Floats  # raw less its MA(1) mean

    @property
    def deseasonalized(self) -> Floats:
        return self.residual / self.outlook.factor


@dataclass(frozen=True)
class OutlookTable:
    """An `Outlook` in each row. A row is the same object whenever it is asked for, so forecasts can be kept by it."""

    times: Sequence[int]
    mean: Floats
    profile: Floats
    rows: dict[int, Outlook] = field(default_factory=dict, repr=False)  # those that have been asked for, by time

    @classmethod
    def of(cls, outlook: Outlook) -> "OutlookTable":
        return cls([outlook.time], outlook.mean[None], outlook.profile[None], {outlook.time: outlook})

    @property
    def factor(self) -> Floats:
        return self.profile[:, 0]

    def row(self, row: int) -> Outlook:
        if (time := self.times[row]) not in self.rows:
            self.rows[time] = Outlook(time, self.mean[row], self.profile[row])
        return self.rows[time]

    def season(self, horizon: int) -> Floats:
        return _season(self.profile, horizon)

    def season_variances(self, horizon: int) -> Floats:
        """The diagonal of `season`."""
        days, slot = divmod(horizon - 1, self.profile.shape[1])
        return self._squares[:, slot] + days * self._squares[:, -1] if days else self._squares[:, slot]

    @cached_property
    def _squares(self) -> Floats:
        return np.add.accumulate(self.profile * self.profile, axis=1)


@dataclass(frozen=True)
class ReturnTable:
    """`Returns` in each row, of bars that follow each other. `outlooks` has one more row, for the bar after them."""

    outlooks: OutlookTable
    recorded: Floats
    raw: Floats
    residual: Floats

    @classmethod
    def of(cls, returns: Returns) -> "ReturnTable":
        """Of a bar whose successor is unknown, so that its own outlook stands in."""
        one = returns.outlook
        outlooks = OutlookTable([one.time] * 2, np.array([one.mean] * 2), np.array([one.profile] * 2), {one.time: one})
        return cls(outlooks, returns.recorded[None], returns.raw[None], returns.residual[None])

    @classmethod
    def before(cls, outlook: Outlook) -> "ReturnTable":
        """Of no bars, with the outlook for the next."""
        nothing = np.empty((0, len(outlook.mean)))
        return cls(OutlookTable.of(outlook), nothing, nothing, nothing)

    def __len__(self) -> int:
        return len(self.raw)

    @property
    def times(self) -> Sequence[int]:
        return self.outlooks.times[:-1]

    @cached_property
    def deseasonalized(self) -> Floats:
        return self.residual / self.outlooks.profile[:-1, 0]

    def row(self, row: int) -> Returns:
        return Returns(self.outlooks.row(row), self.recorded[row], self.raw[row], self.residual[row])

    def part(self, start: int, stop: int) -> "ReturnTable":
        if stop - start == len(self):
            return self
        whole, bars, ahead = self.outlooks, slice(start, stop), slice(start, stop + 1)
        outlooks = OutlookTable(whole.times[ahead], whole.mean[ahead], whole.profile[ahead], whole.rows)
        return ReturnTable(outlooks, self.recorded[bars], self.raw[bars], self.residual[bars])


def _season(profile: Floats, horizon: int) -> Floats:
    days, slots = divmod(horizon, profile.shape[-2])
    season: Floats = profile[..., :slots, :].mT @ profile[..., :slots, :]
    return season + days * (profile.mT @ profile) if days else season
