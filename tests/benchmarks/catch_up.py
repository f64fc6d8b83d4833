"""Reading a backlog from real Kafka: the daemon beside a bare client and quixstreams, and thin workers."""

import gc
import json
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import confluent_kafka
import polars as pl
from kafka import TopicPartition

from fxmon.connectors.kafka.cluster import Cluster
from fxmon.connectors.kafka.source import KafkaSource
from fxmon.monitor.app.books import Books
from fxmon.monitor.app.cli import YOUNG_OBJECTS
from fxmon.times import MINUTE
from tests.benchmarks.measure import Row, run_peer
from tests.benchmarks.processes import cpu_seconds
from tests.benchmarks.ticks import PAIRS, ticks
from tests.support.markets import settings_for
from tests.support.servers import CLIENTS, Broker, Process, daemon, eventually

TICKS = 3_000_000
_PEER_TICKS = 400_000
_PARTITIONS = 4


def fill(broker, topic, count, a_second):
    """Keyed by pair, as `fxmon publish` does it, but by a faster client."""
    producer = confluent_kafka.Producer({"bootstrap.servers": broker.address, "linger.ms": 50, "batch.size": 1 << 18})
    for frame in ticks(count, a_second, piece=50_000):
        for pair, value in frame.select("pair", pl.struct(pl.all()).struct.json_encode()).iter_rows():
            producer.produce(topic, value, pair, partition=PAIRS.index(pair) % _PARTITIONS)
        assert producer.flush(120) == 0


def rows():
    with TemporaryDirectory() as name, Broker(folder := Path(name)) as broker:
        fill(broker, topic := broker.topic(_PARTITIONS), TICKS, a_second=10)
        found = run_peer("quix_window.py", broker.address, topic, _PEER_TICKS, folder / "quix", YOUNG_OBJECTS)
        assert found["bars"] > 0
        quix = found["ticks"] / found["seconds"]
        for client, times in (("kafka-python", 3), ("confluent", 12)):
            (folder / client).mkdir()
            ours, bare = _daemon_rate(folder / client, broker, topic, client), _bare_rate(broker, topic, client)
            work, measured = f"Kafka to closed bars with {client}", f"{ours:,.0f} ticks a CPU second"
            target = ("0.7", ours / bare >= 0.7) if client == "kafka-python" else ()
            yield Row(work, measured, f"a bare `poll()` loop: {bare:,.0f}", f"{ours / bare:.2f} of it", *target)
            baseline = f"quixstreams, one window: {quix:,.0f}"
            yield Row(work, measured, baseline, f"{ours / quix:.1f} times", f"{times}", ours / quix >= times)

        fill(broker, topic := broker.topic(_PARTITIONS), TICKS, a_second=10_000)
        for client in CLIENTS:
            thinned = broker.topic()
            one, each = _workers_rate(folder, broker, topic, thinned, client, 1)
            two, _ = _workers_rate(folder, broker, topic, broker.topic(), client, 2)
            work, baseline = f"two thin workers with {client}", f"one: {one:,.0f}, or {each:,.0f} a CPU second"
            yield Row(work, f"{two:,.0f} ticks a second", baseline, f"{two / one:.2f} times")
        yield Row("the daemon on their digests", f"{_digest_rate(broker, thinned):,.0f} original ticks a CPU second")


def _daemon_rate(folder, broker, topic, client):
    """From when it serves, so without its imports, until it has read all."""
    with daemon(folder, broker, topic, PAIRS, client=client) as service:
        read, started = sum(service.status()["quotes"].values()), cpu_seconds(service.process.pid)
        while sum((status := service.status())["quotes"].values()) < TICKS:
            time.sleep(0.5)
        assert status["books"]["default"]["bars"] > 150
        return (TICKS - read) / (cpu_seconds(service.process.pid) - started)


def _bare_rate(broker, topic, client):
    command = [sys.executable, "-m", __name__, broker.address, topic, client]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def _poll_only(address, topic, client):
    """With the daemon's own settings of the client and the collector, and nothing done with the messages."""
    gc.set_threshold(YOUNG_OBJECTS)
    consumer = Cluster([address], client=client).reader()
    consumer.assign(keys := [TopicPartition(topic, number) for number in range(_PARTITIONS)])
    for key in keys:
        consumer.seek(key, 0)
    read = first = sum(map(len, consumer.poll(10_000, 10_000).values()))
    started = time.process_time()
    while read < TICKS:
        if client == "confluent":
            read += len(consumer._consumer.consume(min(10_000, TICKS - read), 0.2))
        else:
            read += sum(map(len, consumer.poll(200, 10_000).values()))
    print((read - first) / (time.process_time() - started))
    consumer.close()


def _workers_rate(folder, broker, topic, thinned, client, count):
    """Ticks a second and a CPU second, from a fifth to three quarters of the way through the backlog."""
    group = f"{client}-{count}"
    tables = f'[thin]\ntopic = "{thinned}"\ngroup = "{group}"'
    daemon(folder, broker, topic, PAIRS, client=client, tables=tables)
    command = [sys.executable, "-m", "fxmon", "thin", "--config", folder / "fxmon.toml"]
    watcher = confluent_kafka.Consumer({"bootstrap.servers": broker.address, "group.id": group})
    keys, marks = [confluent_kafka.TopicPartition(topic, number) for number in range(_PARTITIONS)], []
    with ExitStack() as stack, closing(watcher):
        workers = [stack.enter_context(Process(command, folder / f"{group}-{i}.log")) for i in range(count)]
        eventually(lambda: all("thinning test" in worker.log for worker in workers), "each worker to get partitions")
        for share in (0.2, 0.75):
            while (done := sum(max(key.offset, 0) for key in watcher.committed(keys, 30))) < share * TICKS:
                time.sleep(0.05)
            marks.append((done, time.perf_counter(), sum(cpu_seconds(worker.process.pid) for worker in workers)))
        eventually(lambda: sum(key.offset for key in watcher.committed(keys, 30)) == TICKS, "the rest of the backlog")
    read, seconds, cpu = (after - before for before, after in zip(*marks, strict=True))
    return read / seconds, read / cpu


def _digest_rate(broker, thinned):
    """Reading the digests, taking them in, and closing what they allow."""
    books = Books(settings_for(PAIRS))
    with closing(KafkaSource(Cluster([broker.address]), [thinned], [], {}, "earliest", MINUTE, thinned=True)) as source:
        started = time.process_time()
        while not source.status.caught_up_at:
            books.ingest(source.poll())
            list(books.engines[0].advance())
        assert all(books.quotes.values())
        return TICKS / (time.process_time() - started)


if __name__ == "__main__":
    _poll_only(*sys.argv[1:])
