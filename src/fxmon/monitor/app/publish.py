"""`fxmon publish`: files to Kafka."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from fxmon.connectors.codecs.forecasts import encode_forecast
from fxmon.connectors.codecs.quotes import encode_quotes
from fxmon.connectors.files.clock import FileClock
from fxmon.connectors.files.forecasts import read_forecasts
from fxmon.connectors.files.quotes import open_quote_files
from fxmon.connectors.kafka.sink import KafkaSink
from fxmon.connectors.records import Message
from fxmon.connectors.rejections import Rejections
from fxmon.monitor.app.security import cluster_of
from fxmon.monitor.app.settings_file import read_config, validate


def publish(
    paths: Sequence[Path], brokers: str, topic: str, zone: str | None, config: Path | None, *, forecasts: bool
) -> str:
    """Send the files' valid records, and say how many there were. Of the config, only TLS and SASL are used."""
    given = read_config(config).get("kafka")
    security = {key: given[key] for key in ("tls", "sasl") if key in given} if isinstance(given, dict) else {}
    addresses = [broker.strip() for broker in brokers.split(",")]
    kafka = validate({"kafka": {"brokers": addresses, "topics": [topic], **security}}, config).kafka
    assert kafka is not None
    noun = "forecast" if forecasts else "quote"
    rejected = Rejections(noun)
    messages = (_forecasts if forecasts else _quotes)(paths, topic, zone, rejected)
    with closing(KafkaSink(cluster_of(kafka))) as sink:
        count = sink.send(messages)
    return f"published {count:,} {noun}s to {topic}; rejected {sum(rejected.counts.values()):,}"


def _quotes(paths: Sequence[Path], topic: str, zone: str | None, rejected: Rejections) -> Iterator[Message]:
    files = open_quote_files(paths, zone)  # now, so that a bad file is reported before any connection is made

    def messages() -> Iterator[Message]:
        for file in files:
            for delivery in file.read():
                rejected.add(delivery.rejected_quotes)
                yield from encode_quotes(topic, delivery.quotes[0])

    return messages()


def _forecasts(paths: Sequence[Path], topic: str, zone: str | None, rejected: Rejections) -> Iterator[Message]:
    deliveries = [read_forecasts(path, FileClock(zone)) for path in paths]
    for delivery in deliveries:
        rejected.add(delivery.rejected_forecasts)
    return (encode_forecast(topic, forecast) for delivery in deliveries for forecast in delivery.forecasts)
