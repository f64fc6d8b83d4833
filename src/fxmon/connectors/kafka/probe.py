"""Asks the brokers, again and again, what there is to read."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError

from fxmon.connectors.records import Partition, Positions

TIMEOUT_MS = 5000
_PERIOD = 0.5


def wall_clock() -> int:
    return time.time_ns() // 1000


def open_consumer(brokers: Sequence[str]) -> KafkaConsumer:
    """A consumer without a group: positions live in the checkpoint, and there is no rebalance to stall on."""
    return KafkaConsumer(
        bootstrap_servers=list(brokers),
        client_id="fxmon",
        enable_auto_commit=False,
        allow_auto_create_topics=False,
        auto_offset_reset="none",
        isolation_level="read_committed",
        bootstrap_timeout_ms=TIMEOUT_MS,
        reconnect_backoff_max_ms=2000,
        fetch_max_wait_ms=200,
        fetch_max_bytes=8 << 20,
        metadata_max_age_ms=5000,
        metrics_enabled=False,
    )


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

    def __init__(self, brokers: Sequence[str], topics: Sequence[str]) -> None:
        self.extent: Extent | None = None
        self.error: str | None = None
        self._brokers = brokers
        self._topics = topics
        self._stop = threading.Event()
        threading.Thread(target=self._run, name="kafka-probe", daemon=True).start()

    def close(self) -> None:
        self._stop.set()

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                consumer = open_consumer(self._brokers)
                try:
                    while not self._stop.is_set():
                        self.extent, self.error = self._measure(consumer), None
                        self._stop.wait(_PERIOD)
                finally:
                    consumer.close(timeout_ms=1000)
            except (KafkaError, OSError) as error:
                self.error = str(error)
                self._stop.wait(_PERIOD)

    def _measure(self, consumer: KafkaConsumer) -> Extent:
        at = wall_clock()
        partitions = [TopicPartition(t, number) for t in self._topics for number in consumer.partitions_for_topic(t)]
        first, end = (
            {Partition(*partition): offset for partition, offset in ask(partitions, TIMEOUT_MS).items()}
            if partitions
            else {}
            for ask in (consumer.beginning_offsets, consumer.end_offsets)
        )
        return Extent(at, first, end)
