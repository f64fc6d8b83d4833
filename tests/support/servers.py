"""Real Kafka, Prometheus and fxmon processes on loopback, each stopped by its own handle."""

import json
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
import uuid
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from kafka import KafkaAdminClient
from kafka.admin import NewTopic
from kafka.errors import KafkaError
from prometheus_client.parser import text_string_to_metric_families

from tests.support.needs import program

KAFKA_VERSION = "4.4.0"
_POM = f"""<project xmlns="http://maven.apache.org/POM/4.0.0"><modelVersion>4.0.0</modelVersion>
<groupId>fxmon</groupId><artifactId>test-broker</artifactId><version>1</version><packaging>pom</packaging>
<dependencies>
<dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
<version>{KAFKA_VERSION}</version></dependency>
<dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
</dependencies></project>"""
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(check, what, timeout=180):
    """The first true value of `check`. The timeout only ends a test that would otherwise hang."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with suppress(OSError, KafkaError):
            if value := check():
                return value
        time.sleep(0.25)
    raise AssertionError(f"gave up waiting for {what}")


def get(url):
    try:
        with _direct.open(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def samples(text, name, /, **labels):
    """The samples of one metric in a scrape that carry these labels."""
    lines = "\n".join(line for line in text.splitlines() if line.startswith(name)) + "\n"
    found = (sample for family in text_string_to_metric_families(lines) for sample in family.samples)
    return [sample for sample in found if sample.name == name and labels.items() <= sample.labels.items()]


def fxmon(*arguments, **options):
    command = [sys.executable, "-m", "fxmon", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


class Process:
    def __init__(self, command, log, **options):
        self._command, self._log, self._options = [str(part) for part in command], log, options
        self.process = None

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, **self._options)
        return self

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *error):
        self.kill()
        if error[0]:
            print(self.log[-4000:])


class Service(Process):
    """`fxmon run` or `fxmon demo`, started once it answers."""

    def __init__(self, command, port, folder, **options):
        super().__init__(command, folder / f"fxmon-{port}.log", **options)
        self.address = f"127.0.0.1:{port}"

    def start(self):
        super().start()
        eventually(lambda: self.process.poll() is not None or self.get("/healthz")[0] == 200, "fxmon to serve")
        assert self.process.poll() is None, self.log
        return self

    def get(self, path):
        return get(f"http://{self.address}{path}")

    def status(self):
        return json.loads(self.get("/api/v1/status")[1])

    def value(self, name, /, **labels):
        """The sum of the matching samples, or None without any."""
        found = samples(self.get("/metrics")[1], name, **labels)
        return sum(sample.value for sample in found) if found else None


def daemon(folder, broker, topic, pairs, *, top="", kafka="", tables=""):
    port = free_port()
    (folder / "fxmon.toml").write_text(
        f'listen = "127.0.0.1:{port}"\n{top}\n[kafka]\nbrokers = ["{broker.address}"]\ntopics = ["{topic}"]\n{kafka}\n'
        f"[books.default]\npairs = {json.dumps(pairs)}\n{tables}\n"
    )
    return Service([sys.executable, "-m", "fxmon", "run", "--config", folder / "fxmon.toml"], port, folder)


def _kafka_jars():
    jars = Path.home() / ".cache" / "fxmon-tests" / f"kafka-{KAFKA_VERSION}"
    if not jars.exists():
        jars.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=jars.parent) as folder:
            Path(folder, "pom.xml").write_text(_POM)
            fetch = [program("mvn"), "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
            subprocess.run(fetch, cwd=folder, check=True)
            with suppress(OSError):  # another worker was quicker
                Path(folder, "jars").rename(jars)
    return jars


class Broker(Process):
    """A single-node KRaft cluster."""

    def __init__(self, folder, listeners="", settings="", users=()):
        self.address, controller = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
        properties = folder / "server.properties"
        properties.write_text(
            f"process.roles=broker,controller\nnode.id=1\ncontroller.quorum.voters=1@{controller}\n"
            f"listeners=PLAINTEXT://{self.address}{listeners},CONTROLLER://{controller}\n"
            "controller.listener.names=CONTROLLER\n"
            "listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL\n"
            f"advertised.listeners=PLAINTEXT://{self.address}{listeners}\nlog.dirs={folder / 'data'}\n"
            "log.retention.ms=-1\n"
            "offsets.topic.replication.factor=1\ntransaction.state.log.replication.factor=1\n"
            "transaction.state.log.min.isr=1\ntransaction.state.log.num.partitions=1\n"
            f"offsets.topic.num.partitions=1\ngroup.initial.rebalance.delay.ms=500\n{settings}"
        )
        java = [program("java"), "-Xmx512m", "-XX:TieredStopAtLevel=1", "-cp", f"{_kafka_jars()}/*"]
        prepare = ["kafka.tools.StorageTool", "format", "-t", "Znhtb24tdGVzdC1icm9rZQ", "-c", properties]
        prepare += [part for user in users for part in ("--add-scram", user)]
        done = subprocess.run([*java, *prepare], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr[-2000:]
        super().__init__([*java, "kafka.Kafka", properties], folder / "kafka.log")

    def start(self):
        super().start()
        eventually(lambda: self.admin(lambda admin: admin.list_topics()) is not None, "Kafka to start")
        return self

    def admin(self, action):
        admin = KafkaAdminClient(bootstrap_servers=self.address, bootstrap_timeout_ms=3000)
        try:
            return action(admin)
        finally:
            admin.close()

    def topic(self, partitions=1):
        name = f"test.{uuid.uuid4().hex[:8]}"
        self.admin(lambda admin: admin.create_topics([NewTopic(name, partitions, 1)]))
        return name


class Prometheus(Process):
    """Runs deploy/prometheus, aimed at `target` and scraping faster."""

    def __init__(self, folder, deploy, *targets, alertmanager=None):
        self._address = f"127.0.0.1:{free_port()}"
        shutil.copy(deploy / "fxmon.rules.yml", folder)
        config = (deploy / "prometheus.yml").read_text().replace("10s", "2s")
        config = config.replace('["127.0.0.1:9464"]', json.dumps(targets))
        if alertmanager:
            config += f"alerting: {{alertmanagers: [{{static_configs: [{{targets: ['{alertmanager}']}}]}}]}}\n"
        (folder / "prometheus.yml").write_text(config)
        flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/tsdb"]
        super().__init__(
            [program("prometheus"), *flags, f"--web.listen-address={self._address}"], folder / "prometheus.log"
        )

    def query(self, expression):
        status, body = get(f"http://{self._address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
        return json.loads(body)["data"]["result"] if status == 200 else []


class Alertmanager(Process):
    """Groups by book, and posts to a receiver in this process. `received` has what it posted."""

    def __init__(self, folder):
        self.address, self.received = f"127.0.0.1:{free_port()}", []
        received = self.received

        class Receiver(BaseHTTPRequestHandler):
            def do_POST(self):
                received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(200)
                self.end_headers()

            def log_message(self, *arguments):
                pass

        self._receiver = HTTPServer(("127.0.0.1", 0), Receiver)
        threading.Thread(target=self._receiver.serve_forever, daemon=True).start()
        hook = {"name": "hook", "webhook_configs": [{"url": f"http://127.0.0.1:{self._receiver.server_port}/"}]}
        route = {"receiver": "hook", "group_by": ["book", "severity"], "group_wait": "1s", "group_interval": "1s"}
        (folder / "alertmanager.yml").write_text(json.dumps({"route": route, "receivers": [hook]}))
        flags = [f"--config.file={folder}/alertmanager.yml", f"--storage.path={folder}/alertmanager"]
        listen = [f"--web.listen-address={self.address}", "--cluster.listen-address="]
        super().__init__([program("prometheus-alertmanager"), *flags, *listen], folder / "alertmanager.log")

    def __exit__(self, *error):
        super().__exit__(*error)
        self._receiver.shutdown()
        self._receiver.server_close()
