"""Publishes messages to Kafka."""

from collections.abc import Iterable, Sequence
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError

from fxmon.connectors.records import Message
from fxmon.errors import OperationalError

_FLUSH_EVERY = 20_000


class KafkaSink:
    def __init__(self, brokers: Sequence[str], timeout: float = 15.0) -> None:
        self._brokers = brokers
        self._timeout = timeout
        self._producer: KafkaProducer | None = None

    def send(self, messages: Iterable[Message]) -> int:
        """Return the number of messages once all are acknowledged, or raise `OperationalError`."""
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
            raise OperationalError(f"cannot publish to Kafka at {', '.join(self._brokers)}: {error}") from None
        return count

    def close(self) -> None:
        if self._producer:
            self._producer.close(timeout=1)
            self._producer = None

    def _connect(self) -> KafkaProducer:
        if not self._producer:
            milliseconds = round(self._timeout * 1000)
            self._producer = KafkaProducer(
                bootstrap_servers=list(self._brokers),
                client_id="fxmon",
                acks="all",
                enable_idempotence=True,
                linger_ms=20,
                batch_size=1 << 18,
                bootstrap_timeout_ms=milliseconds,
                max_block_ms=milliseconds,
                metrics_enabled=False,
            )
        return self._producer

    def _confirm(self, producer: KafkaProducer, unconfirmed: list[Any]) -> None:
        producer.flush(self._timeout)
        for future in unconfirmed:
            future.get(self._timeout)
        unconfirmed.clear()
