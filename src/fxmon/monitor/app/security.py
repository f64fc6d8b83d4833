"""Reads the secrets and certificates that the settings point to. No error repeats a secret."""

import ssl
from pathlib import Path

from pydantic import SecretStr

from fxmon.connectors.kafka.cluster import Cluster, Login
from fxmon.errors import InputError
from fxmon.monitor.config import CertificateSettings, HttpSettings, KafkaSettings


def cluster_of(kafka: KafkaSettings) -> Cluster:
    context = login = None
    if tls := kafka.tls:
        try:
            context = ssl.create_default_context(cafile=tls.ca_file)
        except OSError as error:
            raise InputError(f"kafka.tls.ca_file: cannot use {tls.ca_file}: {error.strerror}") from None
        _load_certificate(context, tls, "kafka.tls")
    if sasl := kafka.sasl:
        if not (password := _secret(sasl.password, sasl.password_file, "kafka.sasl.password")):
            raise InputError("kafka.sasl: set password_file, or the variable FXMON_KAFKA__SASL__PASSWORD")
        login = Login(sasl.mechanism, sasl.username, password)
    return Cluster(kafka.brokers, context, login)


def server_tls(http: HttpSettings) -> ssl.SSLContext | None:
    if not http.cert_file:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    _load_certificate(context, http, "http")
    return context


def server_token(http: HttpSettings) -> str | None:
    return _secret(http.token, http.token_file, "http.token")


def _load_certificate(context: ssl.SSLContext, settings: CertificateSettings, section: str) -> None:
    if not settings.cert_file:
        return
    password = _secret(settings.key_password, settings.key_password_file, f"{section}.key_password")
    try:
        # Without a password OpenSSL would ask for one on the terminal.
        context.load_cert_chain(settings.cert_file, settings.key_file, password or "")
    except OSError as error:
        cause = (
            "expected a PEM certificate with its key, and the key's password"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise InputError(f"{section}: cannot use {settings.cert_file} and its key: {cause}") from None


def _secret(value: SecretStr | None, file: Path | None, key: str) -> str | None:
    if value is None and file is None:
        return None
    if value is not None and file is not None:
        raise InputError(f"{key} and {key}_file are both set; keep one")
    try:
        secret = value.get_secret_value() if value is not None else file and file.read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"{key}_file: cannot read {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{key}_file: {file} is not UTF-8") from None
    if not secret:
        raise InputError(f"{key} is empty")
    return secret
