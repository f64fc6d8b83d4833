"""How to reach the brokers."""

import re
import ssl
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import (
    AuthorizationError,
    KafkaError,
    SaslAuthenticationFailedError,
    TopicAuthorizationFailedError,
    UnsupportedSaslMechanismError,
)
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from fxmon.connectors.kafka.logins import Login
from fxmon.errors import InputError, OperationalError
from fxmon.times import SECOND

__all__ = ["TIMEOUT_MS", "Cluster", "Credentials", "Login", "TlsFiles", "close_producer", "wall_clock"]

TIMEOUT_MS = 5000
_REFUSALS = (SaslAuthenticationFailedError, UnsupportedSaslMechanismError, InputError)


def wall_clock() -> int:
    return time.time_ns() // 1000


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    """The client retries any failure to connect and then reports a time-out. This keeps the first cause."""

    failure: Exception | None = None

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        if isinstance(self.failure, _REFUSALS) and not self.bootstrapped:
            raise self.failure  # more tries could lock the account
        connection = super().get_connection(*arguments, **options)
        if not self.bootstrapped:
            connection.init_future.add_errback(self._note)
        return connection

    async def _build_transport(self, *arguments: Any, **options: Any) -> Any:
        """The client drops an answer that it reads together with the end of the connection, as a refusal's often is."""
        transport = await super()._build_transport(*arguments, **options)
        receive = transport._sock_recv

        def answer_first() -> tuple[bytes, Exception | None]:
            data, error = receive()
            return data, None if data else error  # the next read finds the end again

        transport._sock_recv = answer_first
        return transport

    def _note(self, failure: Exception) -> None:
        if not self.failure or isinstance(failure, _REFUSALS):
            self.failure = failure


def _connect(kind: Callable[..., Any], **options: Any) -> Any:
    """Make a consumer or a producer. One that fails to connect would otherwise leave its I/O thread behind."""
    made: list[tuple[NetworkSelector, _Connections]] = []

    def client(**config: Any) -> KafkaNetClient:
        selector = NetworkSelector(**config)
        connections = _Connections(selector, **config)
        # The client takes this option, but does not pass it on to its requests for metadata.
        connections.cluster.config["allow_auto_create_topics"] = config["allow_auto_create_topics"]
        made.append((selector, connections))
        return KafkaNetClient(*made[0])

    try:
        return kind(kafka_client=client, **options)
    except Exception as error:
        for selector, connections in made:
            cause = connections.failure
            connections.close()
            selector.close()
            raise cause if isinstance(cause, KafkaError | InputError | OperationalError) else error from None
        raise


def _bare_client(kafka_client: Callable[..., KafkaNetClient], **options: Any) -> KafkaNetClient:
    client = kafka_client(**options)
    client.check_version(timeout_ms=options["bootstrap_timeout_ms"])
    return client


def close_producer(producer: KafkaProducer) -> None:
    """Give up on what is unsent. `close` flushes first and, if that times out, raises and leaves its threads."""
    try:
        producer.close(timeout=1)
    except KafkaError:
        producer._sender.force_close()
        producer._closed = True


class Credentials(Protocol):
    """One of the logins. As text, it is what a broker would be refusing."""

    def options(self) -> dict[str, Any]:
        """kafka-python's. Raises `InputError` or `OperationalError` if a token or a ticket cannot be had."""


@dataclass(frozen=True)
class TlsFiles:
    """What an SSL context was made of, for a client that takes no context."""

    ca: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    key_password: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Cluster:
    brokers: Sequence[str]
    tls: ssl.SSLContext | None = None
    login: Credentials | None = None
    client: Literal["kafka-python", "confluent"] = "kafka-python"
    tls_files: TlsFiles = TlsFiles()
    max_transaction_age: int = 30 * SECOND

    def __str__(self) -> str:
        return f"Kafka at {', '.join(self.brokers)}"

    def consumer(self, **options: Any) -> KafkaConsumer:
        """One that commits nothing and resets no offset by itself."""
        return _connect(
            KafkaConsumer,
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_wait_ms=500,
            fetch_max_bytes=8 << 20,
            metadata_max_age_ms=5000,
            **self._options(TIMEOUT_MS),
            **options,
        )

    def reader(self, **options: Any) -> KafkaConsumer:
        """Such a consumer from the chosen client, for reading in bulk."""
        if self.client == "kafka-python":
            return self.consumer(**options)
        from fxmon.connectors.kafka.confluent import ConfluentConsumer

        files = self.tls_files
        return ConfluentConsumer(
            self._options(TIMEOUT_MS)
            | {"ssl_cafile": files.ca, "ssl_certfile": files.certificate, "ssl_keyfile": files.key}
            | {"ssl_password": files.key_password}
            | options
        )

    def connection(self, timeout_ms: int) -> KafkaNetClient:
        """For single requests. It has no thread, and works only while it is polled."""
        limits = ("request_timeout_ms", "socket_connection_setup_timeout_ms", "socket_connection_setup_timeout_max_ms")
        options = dict.fromkeys(limits, timeout_ms) | self._options(timeout_ms)
        return _connect(_bare_client, allow_auto_create_topics=False, **options)

    def producer(self, timeout_ms: int, *, create_topics: bool = True) -> KafkaProducer:
        """With `create_topics`, a broker that creates topics on first use may do so."""
        return _connect(
            KafkaProducer,
            allow_auto_create_topics=create_topics,
            acks="all",
            enable_idempotence=True,
            linger_ms=20,
            batch_size=1 << 18,
            max_block_ms=timeout_ms,
            **self._options(timeout_ms),
        )

    def explain(self, error: Exception) -> InputError | OperationalError:
        """The cause of a failure: an `InputError` if only other settings or rights can correct it."""
        if isinstance(error, InputError | OperationalError):
            return error
        if isinstance(error, SaslAuthenticationFailedError) and self.login:
            return InputError(f"{self} refused {self.login}")
        if isinstance(error, UnsupportedSaslMechanismError):
            return InputError(f"{self} does not offer the mechanism in kafka.sasl")
        if isinstance(error, TopicAuthorizationFailedError):
            named = error.args[0] if error.args else "a topic"
            topics = f"topic {', '.join(sorted(named))}" if isinstance(named, set) else named
            return InputError(f"{self} denied access to {topics}; check its ACLs")
        if isinstance(error, AuthorizationError):
            return InputError(f"{self} denied access: {error}")
        if untrusted := re.search(r"certificate verify failed: ([^(]*)", str(error)):
            return InputError(f"the certificate of {self} is not trusted: {untrusted[1].strip()}; see kafka.tls")
        cause = error if isinstance(error, KafkaError | OSError) else repr(error)
        return OperationalError(f"no answer from {self}: {cause}")

    def _options(self, timeout_ms: int) -> dict[str, Any]:
        options = {
            "bootstrap_servers": list(self.brokers),
            "client_id": "fxmon",
            "bootstrap_timeout_ms": timeout_ms,
            "reconnect_backoff_max_ms": 2000,
            "metrics_enabled": False,
            "security_protocol": ("SASL_" if self.login else "") + ("SSL" if self.tls else "PLAINTEXT"),
            "ssl_context": self.tls,
        }
        return options | (self.login.options() if self.login else {})
