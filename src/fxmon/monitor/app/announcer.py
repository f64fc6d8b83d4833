"""Publishes alerts and risk forecasts through the state file's outbox, so that a crash loses none."""

import json
import logging
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor

from fxmon.connectors.kafka.sink import KafkaSink
from fxmon.connectors.records import Message
from fxmon.connectors.throttled_log import ThrottledLog
from fxmon.errors import OperationalError
from fxmon.monitor.config import KafkaSettings
from fxmon.monitor.engine import Engine, Step
from fxmon.monitor.store.database import Store
from fxmon.times import iso

log = logging.getLogger(__name__)

_BATCH = 1000


class Announcer:
    """Delivery is at least once. A repeat has the same key and value as the original."""

    def __init__(self, settings: KafkaSettings, store: Store) -> None:
        self._settings = settings
        self._store = store
        self._sink = KafkaSink(settings.brokers, timeout=5)
        self._worker = ThreadPoolExecutor(1, "kafka-sink")
        self._sending: tuple[int, Future[int]] | None = None
        self._log = ThrottledLog(log)

    def queue(self, engine: Engine, step: Step) -> None:
        self._store.queue(self._messages(engine, step))

    def dispatch(self) -> None:
        """Start on the next batch, unless one is under way. Call it only just after a checkpoint."""
        if not self._sending and (queued := self._store.queued(_BATCH)):
            self._sending = max(queued), self._worker.submit(self._sink.send, queued.values())

    def collect(self, *, wait: bool = False) -> None:
        """Strike what Kafka has acknowledged from the outbox."""
        if not self._sending or not (wait or self._sending[1].done()):
            return
        (last, future), self._sending = self._sending, None
        try:
            future.result()
        except OperationalError as error:
            self._log.warning("publish", f"{error}; will try again")
        else:
            self._store.dequeue(last)

    def close(self) -> None:
        self._worker.shutdown()
        self._sink.close()

    def _messages(self, engine: Engine, step: Step) -> Iterator[Message]:
        if topic := self._settings.alert_topic:
            for alert in step.alerts:
                key = [alert.book, alert.model, alert.series, alert.name, iso(alert.time), alert.state]
                yield Message(topic, json.dumps(key).encode(), json.dumps(alert.as_dict()).encode())
        if (topic := self._settings.risk_topic) and step.bar:
            by_series: dict[tuple[str, str, str], list[Mapping[str, object]]] = {}
            for risk in engine.risk():
                fields = dict(zip(risk._fields[3:], risk[3:], strict=True))
                by_series.setdefault((risk.model, risk.series, iso(risk.time)), []).append(fields)
            for (model, series, time), risks in by_series.items():
                value = {"time": time, "book": engine.book, "model": model, "series": series, "risk": risks}
                yield Message(
                    topic, json.dumps([engine.book, model, series, time]).encode(), json.dumps(value).encode()
                )
