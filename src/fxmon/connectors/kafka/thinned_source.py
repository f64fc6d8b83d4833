"""The feed as thin workers pass it on."""

from collections.abc import Collection
from dataclasses import replace

from fxmon.connectors.records import Delivery, Digest, Partition, Positions, Source, SourceStatus
from fxmon.times import SECOND

_FRESH = 10 * SECOND
_SILENT = 45 * SECOND  # longer than the group takes to replace a worker


class ThinnedSource:
    """Caught up only as far as the workers are: a quiet thin topic may mean dead workers, not a dead feed."""

    def __init__(self, source: Source, topics: Collection[str]) -> None:
        self.status = source.status
        self._source = source
        self._topics = topics
        self._opened = source.now()
        self._partitions = dict.fromkeys(topics, 1)
        self._heard: dict[Partition, tuple[int, int | None]] = {}  # when, and up to when its worker had read
        self._gaps = 0

    @property
    def positions(self) -> Positions:
        return self._source.positions

    def now(self) -> int:
        return self._source.now()

    def poll(self) -> Delivery:
        delivery = self._source.poll()
        delivery.digests = [digest for digest in delivery.digests if digest.origin.topic in self._topics]
        for digest in delivery.digests:
            self._note(digest)
        self.status = self._status(self._source.status)
        return delivery

    def _note(self, digest: Digest) -> None:
        self._partitions |= {topic: count for topic, count in digest.partitions.items() if topic in self._topics}
        self._gaps += digest.gaps
        if digest.origin.number < self._partitions[digest.origin.topic]:
            self._heard[digest.origin] = self.now(), digest.caught_up_at

    def _status(self, own: SourceStatus) -> SourceStatus:
        now = self.now()
        origins = [Partition(topic, number) for topic, count in self._partitions.items() for number in range(count)]
        heard = [self._heard.get(origin, (self._opened, None)) for origin in origins]
        reached = min(time or 0 for time in (own.caught_up_at, *(read for _, read in heard)))
        silent = [origin for origin, (at, _) in zip(origins, heard, strict=True) if now - at > _SILENT]
        problem = f"no thin worker is reporting on {silent[0]}" if silent and own.caught_up_at else None
        return replace(
            own,
            primed=own.primed and self._heard.keys() >= set(origins),
            caught_up_at=reached if now - reached <= _FRESH else None,
            gaps=own.gaps + self._gaps,
            problem=own.problem or problem,
        )
