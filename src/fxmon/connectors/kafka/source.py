"""Quotes and issued forecasts from Kafka."""

import logging
import time
from collections.abc import Sequence
from typing import Any, Literal

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError, OffsetOutOfRangeError

from fxmon.connectors.codecs.forecasts import decode_forecast
from fxmon.connectors.codecs.quotes import decode_quote
from fxmon.connectors.codecs.validation import Refused
from fxmon.connectors.kafka.probe import BrokerProbe, Extent, open_consumer, wall_clock
from fxmon.connectors.records import Delivery, Partition, Positions, QuoteBatch, Rejection, SourceStatus
from fxmon.connectors.throttled_log import ThrottledLog
from fxmon.times import DAY, SECOND

log = logging.getLogger(__name__)

_WAIT_MS = 200
_BATCH = 10_000
_FRESH = 5 * SECOND
_FURTHEST_FORECAST = 14 * DAY


class KafkaSource:
    """Reads every partition of the topics from `positions` on. A bad message is rejected and passed over."""

    def __init__(
        self,
        brokers: Sequence[str],
        topics: Sequence[str],
        forecast_topics: Sequence[str],
        positions: Positions,
        start: Literal["earliest", "latest"],
        max_clock_skew: int,
    ) -> None:
        self.positions = dict(positions)
        self.status = SourceStatus(problem="connecting to Kafka")
        self._brokers = brokers
        self._topics = (*topics, *forecast_topics)
        self._forecast_topics = forecast_topics
        self._start = start
        self._skew = max_clock_skew
        self._log = ThrottledLog(log)
        self._opened = self.now()
        self._probe = BrokerProbe(brokers, self._topics)
        self._consumer: KafkaConsumer | None = None
        self._assigned: set[Partition] = set()
        self._heard: set[Partition] = set()
        self._target: Extent | None = None
        self._caught_up_at: int | None = None
        self._gaps = 0

    def now(self) -> int:
        return wall_clock()

    def poll(self) -> Delivery:
        delivery, extent, failure = Delivery(), self._probe.extent, None
        try:
            if extent and extent.end:
                self._read(extent, delivery)
            else:
                time.sleep(_WAIT_MS / 1000)
        except (KafkaError, OSError) as error:
            failure = f"cannot read from Kafka: {error}"
            time.sleep(_WAIT_MS / 1000)
        self.status = self._status(extent, failure)
        if self.status.problem and self.now() - self._opened > _FRESH:
            self._log.warning("problem", self.status.problem)
        return delivery

    def close(self) -> None:
        self._probe.close()
        if self._consumer:
            self._consumer.close(timeout_ms=1000)

    def _read(self, extent: Extent, delivery: Delivery) -> None:
        if not self._consumer:
            self._consumer = open_consumer(self._brokers)
        consumer = self._consumer
        if extent.end.keys() != self._assigned:
            self._assign(consumer, extent)
        try:
            fetched = consumer.poll(_WAIT_MS, _BATCH)
        except OffsetOutOfRangeError:
            self._skip_gaps(consumer, extent)
            return
        for key, records in fetched.items():
            partition = Partition(*key)
            self._decode(partition, records, delivery)
            self.positions[partition] = records[-1].offset + 1
            self._heard.add(partition)
        # Transaction markers take up offsets but are never delivered.
        for partition in self._assigned - fetched.keys():
            if self.positions[partition] < extent.end[partition]:
                self.positions[partition] = (
                    consumer.position(TopicPartition(*partition), 0) or self.positions[partition]
                )

    def _assign(self, consumer: KafkaConsumer, extent: Extent) -> None:
        known = {partition.topic for partition in self.positions}
        consumer.assign([TopicPartition(*partition) for partition in extent.end])
        for partition in extent.end:
            # A partition that is added to a topic in use is read from its start, whatever `start` says.
            skip = self._start == "latest" and partition.topic not in (*known, *self._forecast_topics)
            self.positions.setdefault(partition, (extent.end if skip else extent.first)[partition])
            consumer.seek(TopicPartition(*partition), self.positions[partition])
        self._assigned, self._target = set(extent.end), None

    def _skip_gaps(self, consumer: KafkaConsumer, extent: Extent) -> None:
        """Go back to what was delivered, and on to the oldest message wherever that position is gone."""
        for partition in self._assigned:
            position, first = self.positions[partition], extent.first[partition]
            beyond = position > extent.end[partition] and position > self._end_now(consumer, partition)
            if position < first or beyond:
                self._gaps += 1
                self.positions[partition] = first
                log.error("%s/%d has no offset %d any more; going on from %d", *partition, position, first)
            consumer.seek(TopicPartition(*partition), self.positions[partition])

    def _end_now(self, consumer: KafkaConsumer, partition: Partition) -> int:
        key = TopicPartition(*partition)
        return int(consumer.end_offsets([key], 2000)[key])

    def _decode(self, partition: Partition, records: Sequence[Any], delivery: Delivery) -> None:
        source, now = f"{partition.topic}/{partition.number}", self.now()
        forecasts = partition.topic in self._forecast_topics
        rejected = delivery.rejected_forecasts if forecasts else delivery.rejected_quotes
        latest = now + (_FURTHEST_FORECAST if forecasts else self._skew)
        rows = []
        for record in records:
            try:
                if forecasts:
                    issued = record.timestamp * 1000 if record.timestamp >= 0 else now
                    delivery.forecasts.append(decode_forecast(record.value, issued, latest))
                else:
                    rows.append(decode_quote(record.value, latest))
            except Refused as refusal:
                rejected.append(Rejection(refusal.reason, f"{source} offset {record.offset}: {refusal}"))
        if rows:
            delivery.quotes.append(QuoteBatch.from_rows(source, rows))

    def _status(self, extent: Extent | None, failure: str | None) -> SourceStatus:
        now = self.now()
        if not extent or now - extent.at > _FRESH:
            problem = f"no answer from Kafka at {', '.join(self._brokers)}"
            return SourceStatus(
                gaps=self._gaps, problem=f"{problem}: {self._probe.error}" if self._probe.error else problem
            )

        # A busy feed is always a little ahead, so the aim is to reach where it was at some recent moment.
        for target in (self._target or extent, extent):
            self._target = target
            if not target.end or any(self._lag(target).values()):
                break
            self._caught_up_at, self._target = target.at, None
        lag = self._lag(extent)
        unread = [partition for partition, behind in lag.items() if behind]
        primed = all(partition in self._heard and partition.topic not in self._forecast_topics for partition in unread)
        recent = self._caught_up_at is not None and now - self._caught_up_at <= _FRESH
        absent = [topic for topic in self._topics if all(partition.topic != topic for partition in extent.end)]
        return SourceStatus(
            connected=not failure,
            primed=primed,
            caught_up_at=self._caught_up_at if recent else None,
            lag=lag,
            gaps=self._gaps,
            problem=failure or (f"topic {absent[0]} does not exist" if absent else None),
        )

    def _lag(self, extent: Extent) -> dict[Partition, int]:
        return {
            partition: max(end - self.positions.get(partition, extent.first[partition]), 0)
            for partition, end in extent.end.items()
        }
