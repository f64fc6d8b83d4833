"""A share of the quote partitions, as a member of one of Kafka's consumer groups."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition
from kafka.errors import NoOffsetForPartitionError, OffsetOutOfRangeError

from fxmon.connectors.codecs.codec import Codec
from fxmon.connectors.codecs.quotes import OwnJson
from fxmon.connectors.kafka.cluster import TIMEOUT_MS, Cluster, wall_clock
from fxmon.connectors.kafka.decoders import Codecs, add_quotes, own_json
from fxmon.connectors.kafka.probe import Extent, offset_is_gone
from fxmon.connectors.records import Delivery, Partition
from fxmon.errors import OperationalError
from fxmon.times import SECOND

log = logging.getLogger(__name__)

BATCH = 4000
_WAIT_MS = 200
# The client drops a join that finishes between two polls, so while one is under way, polls are long and back to back.
_JOINING_WAIT_MS = 3000
_STALLED = 60 * SECOND


@dataclass
class Claim:
    """One partition, from its last commit on."""

    position: int
    note: str  # what was committed with the offset
    gaps: int = 0
    unread: Delivery = field(default_factory=Delivery)
    records: int = 0
    codec: Codec = field(default_factory=OwnJson)


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """It runs on the client's I/O thread, where commits raise, so it only takes notes."""

    def __init__(self) -> None:
        self.joining = True
        self.generation = 0

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self.joining = True

    on_partitions_lost = on_partitions_revoked

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self.generation += 1
        self.joining = False


class GroupMember:
    """After any rebalance, `claims` holds new objects that start from the last commits. Raises on a stall."""

    def __init__(
        self,
        cluster: Cluster,
        group: str,
        topics: Sequence[str],
        start: Literal["earliest", "latest"],
        max_clock_skew: int,
        codecs: Codecs = own_json,
    ) -> None:
        self.claims: dict[Partition, Claim] = {}
        self._start = start
        self._codecs = codecs
        self._skew = max_clock_skew
        self._listener = _Listener()
        self._generation: int | None = None
        self._healthy_at = wall_clock()
        self._consumer = cluster.reader(
            group_id=group, session_timeout_ms=10_000, heartbeat_interval_ms=1000, max_poll_interval_ms=45_000
        )
        self._consumer.subscribe(list(topics), listener=self._listener)

    def poll(self, extent: Extent) -> None:
        """Add what has arrived to the claims."""
        listener = self._listener
        try:
            fetched = self._consumer.poll(_JOINING_WAIT_MS if listener.joining else _WAIT_MS, BATCH)
        except (NoOffsetForPartitionError, OffsetOutOfRangeError):
            fetched, self._generation = {}, None
        if listener.joining:
            self.claims = {}
        elif self._generation != listener.generation:
            self._claim(extent)
        else:
            self._take(fetched, extent)
        if wall_clock() - self._healthy_at > _STALLED:
            raise OperationalError("the consumer group has delivered nothing for a minute")

    def commit(self, notes: Mapping[Partition, str]) -> None:
        offsets = {
            TopicPartition(*key): OffsetAndMetadata(self.claims[key].position, note, -1) for key, note in notes.items()
        }
        self._consumer.commit(offsets, timeout_ms=TIMEOUT_MS)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=2000)

    def _claim(self, extent: Extent) -> None:
        self.claims, generation = {}, self._listener.generation
        partitions = sorted(Partition(*key) for key in self._consumer.assignment())
        if not extent.end.keys() >= set(partitions):
            return  # the probe has yet to see a new partition
        for partition in partitions:
            key = TopicPartition(*partition)
            if not (committed := self._consumer.committed(key, metadata=True, timeout_ms=TIMEOUT_MS)):
                claim = Claim((extent.end if self._start == "latest" else extent.first)[partition], "")
            elif offset_is_gone(self._consumer, partition, committed.offset, extent):
                claim = Claim(extent.first[partition], committed.metadata, gaps=1)
                log.error("%s has no offset %d any more; going on from %d", partition, committed.offset, claim.position)
            else:
                claim = Claim(committed.offset, committed.metadata)
            claim.codec = self._codecs(partition.topic)
            self.claims[partition] = claim
            self._consumer.seek(key, claim.position)
        self._generation = generation
        log.info("thinning %s", ", ".join(map(str, partitions)) or "nothing, as a spare")

    def _take(self, fetched: Mapping[Any, Sequence[Any]], extent: Extent) -> None:
        for partition, claim in self.claims.items():
            key = TopicPartition(*partition)
            if records := fetched.get(key):
                add_quotes(claim.unread, partition, records, wall_clock() + self._skew, claim.codec)
                claim.position, claim.records = records[-1].offset + 1, claim.records + len(records)
            elif claim.position < extent.end.get(partition, 0):
                claim.position = self._consumer.position(key, 0) or claim.position  # past transaction markers
        if fetched or all(claim.position >= extent.end.get(key, 0) for key, claim in self.claims.items()):
            self._healthy_at = wall_clock()
