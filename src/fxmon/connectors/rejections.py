"""The tally of refused records."""

import logging
from collections.abc import Callable, Iterable

from fxmon.connectors.records import Reason, Rejection
from fxmon.connectors.throttled_log import ThrottledLog

log = logging.getLogger(__name__)


class Rejections:
    """Counts by reason, and logs each reason at most once a minute."""

    def __init__(self, noun: str) -> None:
        self.counts = dict.fromkeys(Reason, 0)
        self.listener: Callable[[str, Rejection], None] | None = None
        self._noun = noun
        self._log = ThrottledLog(log)

    def add(self, rejections: Iterable[Rejection], *, quietly: bool = False) -> None:
        """The listener is told of each, unless they are added `quietly`."""
        for rejection in rejections:
            reason, example, number, _ = rejection
            self.counts[reason] += number
            self._log.warning(reason, f"rejected {self._noun} ({reason}): {example}", number)
            if self.listener and not quietly:
                self.listener(self._noun, rejection)
