"""Publishes messages to Kafka."""

from collections.abc import Iterable
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError

from fxmon.connectors.kafka.cluster import Cluster, close_producer
from fxmon.connectors.records import Message

_FLUSH_EVERY = 20_000


class KafkaSink:
    def __init__(self, cluster: Cluster, timeout: float = 15.0) -> None:
        self._cluster = cluster
        self._timeout = timeout
        self._producer: KafkaProducer | None = None

    def send(self, messages: Iterable[Message]) -> int:
        """Return the number of messages once all are acknowledged, or raise what `Cluster.explain` gives."""
        count, unconfirmed = 0, []
        try:
            producer = self._connect()
            for count, (topic, key, value, time) in enumerate(messages, 1):
                stamp = None if time is None else max(time // 1000, 0)
                unconfirmed.append(producer.send(topic, value, key, timestamp_ms=stamp))
                if count % _FLUSH_EVERY == 0:
                    self._confirm(producer, unconfirmed)
            self._confirm(producer, unconfirmed)
        except (KafkaError, OSError) as error:
            self.close()
            raise self._cluster.explain(error) from None
        return count

    def close(self) -> None:
        if self._producer:
            close_producer(self._producer)
            self._producer = None

    def _connect(self) -> KafkaProducer:
        if not self._producer:
            self._producer = self._cluster.producer(round(self._timeout * 1000))
        return self._producer

    def _confirm(self, producer: KafkaProducer, unconfirmed: list[Any]) -> None:
        producer.flush(self._timeout)
        for future in unconfirmed:
            future.get(self._timeout)
        unconfirmed.clear()
