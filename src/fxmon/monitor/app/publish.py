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
from fxmon.monitor.app.settings_file import validate


def publish(paths: Sequence[Path], brokers: str, topic: str, zone: str | None, *, forecasts: bool) -> str:
    """Send the files' valid records, and say how many there were."""
    addresses = [broker.strip() for broker in brokers.split(",")]
    validate({"kafka": {"brokers": addresses, "topics": [topic]}}, None)
    noun = "forecast" if forecasts else "quote"
    rejected = Rejections(noun)
    messages = (_forecasts if forecasts else _quotes)(paths, topic, zone, rejected)
    with closing(KafkaSink(addresses)) as sink:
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
