"""Asks the brokers, again and again, what there is to read."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError

from fxmon.connectors.kafka.cluster import TIMEOUT_MS, Cluster, wall_clock
from fxmon.connectors.records import Partition, Positions
from fxmon.errors import InputError

_PERIOD = 0.5


@dataclass(frozen=True)
class Extent:
    """Each partition's first and next offset, as asked for at wall time `at`."""

    at: int
    first: Positions
    end: Positions


class BrokerProbe:
    """`poll` is silent about a dead broker, so this is the only evidence that an idle feed is really idle.

    It has a thread and a connection of its own, because metadata calls can block for as long as an outage lasts.
    """

    def __init__(self, cluster: Cluster, topics: Sequence[str]) -> None:
        self.error: Exception | None = None
        self._extent: Extent | None = None
        self._cluster = cluster
        self._topics = topics
        self._stop = threading.Event()
        threading.Thread(target=self._run, name="kafka-probe", daemon=True).start()

    def latest(self) -> Extent | None:
        """Raises `InputError` if the brokers have turned us away from the start. Later, that is an outage like any."""
        if not self._extent and isinstance(self.error, InputError):
            raise self.error
        return self._extent

    def close(self) -> None:
        self._stop.set()

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                consumer = self._cluster.consumer()
                try:
                    while not self._stop.is_set():
                        self._extent, self.error = self._measure(consumer), None
                        self._stop.wait(_PERIOD)
                finally:
                    consumer.close(timeout_ms=1000)
            except (KafkaError, OSError) as error:
                self.error = self._cluster.explain(error)
                self._stop.wait(_PERIOD)

    def _measure(self, consumer: KafkaConsumer) -> Extent:
        at = wall_clock()
        partitions = [TopicPartition(t, number) for t in self._topics for number in consumer.partitions_for_topic(t)]
        if not partitions:
            return Extent(at, {}, {})
        first, end = (
            {Partition(*partition): offset for partition, offset in ask(partitions, TIMEOUT_MS).items()}
            for ask in (consumer.beginning_offsets, consumer.end_offsets)
        )
        return Extent(at, first, end)


def offset_is_gone(consumer: KafkaConsumer, partition: Partition, offset: int, extent: Extent) -> bool:
    """Whether `offset` has expired, or lies beyond the end because the topic was made anew."""
    if offset <= extent.end[partition]:
        return offset < extent.first[partition]
    key = TopicPartition(*partition)
    return bool(offset > consumer.end_offsets([key], 2000)[key])
