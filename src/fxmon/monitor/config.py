"""Settings. Durations are written like `30m`, and held in microseconds."""

import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    field_validator,
    model_validator,
)

from fxmon.pairs import canonical_pair, is_name, series_among
from fxmon.times import DAY, MINUTE, SECOND, parse_duration

MAX_PAIRS = 150
MAX_SERIES = 20_000
_RESERVED_SERIES = ("book", "joint")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.\-]+)):(\d{1,5})", text)
        if not match or int(match[3]) > 65535:
            raise ValueError(f"expected HOST:PORT, got {text!r}")
        return cls(match[1] or match[2], int(match[3]))


def _address(text: str) -> str:
    Address.parse(text)
    return text


def _pair(text: str) -> str:
    if not (pair := canonical_pair(text)):
        raise ValueError(f"expected a pair such as EURUSD, got {text!r}")
    return pair


def _name(text: str) -> str:
    if not is_name(text):
        raise ValueError(f"expected a name of 1 to 100 printable characters, got {text!r}")
    return text


def _field_path(text: str) -> str:
    if not text.strip("$.[] "):
        raise ValueError(f"expected a path such as prices.bids[0], or @key or @timestamp, got {text!r}")
    return text


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if repeated := [value for index, value in enumerate(values) if value in values[:index]]:
        raise ValueError(f"{repeated[0]} is listed twice")
    return values


Duration = Annotated[int, BeforeValidator(lambda text: parse_duration(str(text)))]
Pair = Annotated[str, AfterValidator(_pair)]
Name = Annotated[str, AfterValidator(_name)]
HostPort = Annotated[str, AfterValidator(_address)]
Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
FieldPath = Annotated[str, AfterValidator(_field_path)]
Decay = Annotated[float, Field(gt=0, lt=1)]
Positive = Annotated[float, Field(gt=0)]
Distinct = AfterValidator(_distinct)
Alphas = Annotated[tuple[Annotated[float, Field(ge=1e-5, lt=0.5)], ...], Distinct, Field(min_length=1, max_length=12)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class CertificateSettings(Section):
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: SecretStr | None = None
    key_password_file: Path | None = None

    @model_validator(mode="after")
    def _no_key_without_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class TlsSettings(CertificateSettings):
    ca_file: Path | None = None


class SaslSettings(Section):
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]
    username: str
    password: SecretStr | None = None
    password_file: Path | None = None


class HttpSettings(CertificateSettings):
    token: SecretStr | None = None
    token_file: Path | None = None


class ThinSettings(Section):
    topic: Topic
    group: Topic = "fxmon-thin"


class RegistrySettings(Section):
    url: Annotated[str, Field(pattern=r"^https?://[^\s@]+$")]
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    ca_file: Path | None = None


class CodecSettings(Section):
    kind: Literal["json", "oanda", "polygon", "fix", "avro"] = "json"
    time: FieldPath = "time"
    pair: FieldPath = "pair"
    bid: FieldPath = "bid"
    ask: FieldPath = "ask"
    each: FieldPath | None = None
    only: dict[FieldPath, str | bool | int] = {}
    zone: ZoneInfo | None = None
    schema_file: Path | None = None

    @model_validator(mode="before")
    @classmethod
    def _kind_alone(cls, given: Any) -> Any:
        return {"kind": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        needless = self.model_fields_set - {"kind"}
        if self.kind in ("json", "avro"):
            needless &= set() if self.kind == "avro" else {"schema_file"}
        if needless:
            raise ValueError(f"{min(needless)} has no meaning for the kind {self.kind}")
        return self


class KafkaSettings(Section):
    brokers: Annotated[tuple[HostPort, ...], Field(min_length=1)]
    topics: Annotated[tuple[Topic, ...], Distinct, Field(min_length=1)]
    forecast_topics: Annotated[tuple[Topic, ...], Distinct] = ()
    alert_topic: Topic | None = None
    risk_topic: Topic | None = None
    dead_letter_topic: Topic | None = None
    start: Literal["earliest", "latest"] = "earliest"
    tls: TlsSettings | None = None
    sasl: SaslSettings | None = None
    client: Literal["kafka-python", "confluent"] = "kafka-python"
    codec: CodecSettings = CodecSettings()
    codecs: dict[Topic, CodecSettings] = {}
    registry: RegistrySettings | None = None

    @model_validator(mode="after")
    def _codecs_can_work(self) -> Self:
        if strangers := self.codecs.keys() - self.topics:
            raise ValueError(f"codecs names {min(strangers)}, which is not among the topics")
        for codec in (self.codec, *self.codecs.values()):
            if codec.kind == "avro" and not (codec.schema_file or self.registry):
                raise ValueError("an avro codec needs its schema_file, or a [kafka.registry] section")
        return self


class QuoteSettings(Section):
    max_wait: Duration = MINUTE
    lateness: Duration = 5 * SECOND
    spike: Positive = 0.002
    max_clock_skew: Duration = MINUTE
    idle_timeout: Duration = 30 * SECOND
    history_idle_timeout: Duration = 5 * MINUTE


class TestSettings(Section):
    __test__ = False

    windows: Annotated[
        tuple[Annotated[int, Field(ge=50, le=50_000)], ...], Distinct, Field(min_length=1, max_length=8)
    ] = (
        250,
        1000,
    )
    alphas: Alphas = (0.01, 0.05)


class RiskSettings(Section):
    horizons: Annotated[tuple[Annotated[int, Field(ge=1, le=2000)], ...], Distinct, Field(max_length=12)] = (1, 8, 48)
    alphas: Alphas = (0.01, 0.025)


class AlertSettings(Section):
    false_pages_a_year: Annotated[float, Field(ge=0.001, le=100)] = 1.0
    market_sigmas: Annotated[float, Field(ge=1)] = 12.0
    stale_after: Duration = 10 * MINUTE
    frozen_after: Duration = 30 * MINUTE
    spread_ratio: Annotated[float, Field(gt=1)] = 6.0
    triangle_tolerance: Positive = 0.001

    @field_validator("stale_after")
    @classmethod
    def _visible_in_reduced_quotes(cls, value: int) -> int:
        if value < 2 * MINUTE:
            raise ValueError("expected at least 2m")
        return value


class ForecasterSettings(Section):
    calibrate: bool = False
    pages: bool = False


class EwmaSettings(ForecasterSettings):
    kind: Literal["ewma"] = "ewma"
    decay: Decay = 0.95
    warmup: Annotated[int, Field(ge=2)] = 48


class WindowSettings(ForecasterSettings):
    kind: Literal["moving_average", "historical", "static"]
    window: Annotated[int, Field(ge=20, le=20_000)] = 250


class GarchSettings(ForecasterSettings):
    kind: Literal["garch_n", "garch_t"]
    window: Annotated[int, Field(ge=100, le=20_000)] = 2000
    warmup: Annotated[int, Field(ge=100)] = 250
    refit: Annotated[int, Field(ge=20)] = 250


class MultiScaleSettings(ForecasterSettings):
    kind: Literal["multiscale"] = "multiscale"
    decays: Annotated[tuple[Decay, ...], Field(min_length=1)] = (0.75, 0.97, 0.998)
    weights: tuple[Positive, ...] = (0.35, 0.40, 0.25)
    correlation_decay: Decay = 0.995
    warmup: Annotated[int, Field(ge=2)] = 48
    calibrate: bool = True
    pages: bool = True

    @model_validator(mode="after")
    def _a_weight_a_decay(self) -> Self:
        if len(self.weights) != len(self.decays):
            raise ValueError(f"expected {len(self.decays)} weights, one for each decay, got {len(self.weights)}")
        return self


class IssuedSettings(Section):
    kind: Literal["issued"] = "issued"
    series: Annotated[tuple[Name, ...], Distinct] = ()
    quantiles: Annotated[tuple[Annotated[float, Field(ge=1e-5, le=1 - 1e-5)], ...], Distinct] = ()
    grace: Duration = MINUTE
    pages: bool = True


OwnModelSettings = EwmaSettings | MultiScaleSettings | WindowSettings | GarchSettings
ModelSettings = Annotated[OwnModelSettings | IssuedSettings, Field(discriminator="kind")]
_DEFAULT_KINDS = {"riskmetrics": "ewma", "adaptive": "multiscale"}


class BookSettings(Section):
    pairs: Annotated[tuple[Pair, ...], Distinct, Field(min_length=1, max_length=MAX_PAIRS)]
    models: Annotated[tuple[Name, ...], Distinct, Field(min_length=1)] | None = None
    portfolios: dict[Name, dict[Pair, float]] = {}
    notional: Positive = 1e6

    @model_validator(mode="after")
    def _portfolios_hold_the_books_pairs(self) -> Self:
        for name, positions in self.portfolios.items():
            if canonical_pair(name) in self.pairs or name in _RESERVED_SERIES or set("|(") & set(name):
                raise ValueError(f"portfolio {name!r} could be taken for another series; give it another name")
            if strangers := [pair for pair in positions if pair not in self.pairs]:
                raise ValueError(f"portfolio {name!r} holds {strangers[0]}, which is not among the book's pairs")
            if not any(positions.values()):
                raise ValueError(f"portfolio {name!r} holds nothing")
        return self

    @property
    def series(self) -> tuple[str, ...]:
        return (*self.pairs, *self.portfolios)


class Settings(Section):
    listen: HostPort = "127.0.0.1:9464"
    state: Path = Path("fxmon.db")
    history: tuple[Path, ...] = ()
    retention: Duration = 400 * DAY
    interval: Duration = 30 * MINUTE
    preset: Literal["default", "paper"] = "default"
    holidays: tuple[date, ...] = ()
    log_format: Literal["text", "json"] = "text"
    http: HttpSettings = HttpSettings()
    kafka: KafkaSettings | None = None
    thin: ThinSettings | None = None
    quotes: QuoteSettings = QuoteSettings()
    tests: TestSettings = TestSettings()
    risk: RiskSettings = RiskSettings()
    alerts: AlertSettings = AlertSettings()
    models: dict[Name, ModelSettings] = Field(default={}, validate_default=True)
    books: dict[Name, BookSettings] = {}

    @field_validator("interval")
    @classmethod
    def _divides_a_day(cls, interval: int) -> int:
        if not interval or interval % MINUTE or DAY % interval:
            raise ValueError("expected whole minutes that divide a day, such as 5m, 30m, 1h or 1d")
        return interval

    @field_validator("models", mode="before")
    @classmethod
    def _with_default_models(cls, models: Any) -> Any:
        if not isinstance(models, dict):
            return models
        defaults = {name: models.get(name, {}) for name in _DEFAULT_KINDS}
        return models | {
            name: {"kind": _DEFAULT_KINDS[name], **given} if isinstance(given, dict) else given
            for name, given in defaults.items()
        }

    @model_validator(mode="after")
    def _names_refer_to_something(self) -> Self:
        for name, book in self.books.items():
            if unknown := [model for model in book.models or () if model not in self.models]:
                raise ValueError(f"books.{name}.models: there is no [models.{unknown[0]}]")
        known = {series for book in self.books.values() for series in book.series}
        for name, model in self.models.items():
            listed = model.series if isinstance(model, IssuedSettings) and self.books else ()
            if unknown := [series for series in listed if not series_among(series, known)]:
                raise ValueError(f"models.{name}.series: no book has a pair or portfolio {unknown[0]}")
        return self

    @model_validator(mode="after")
    def _one_use_a_topic(self) -> Self:
        if kafka := self.kafka:
            written = (kafka.alert_topic, kafka.risk_topic, kafka.dead_letter_topic, self.thin and self.thin.topic)
            _distinct((*kafka.topics, *kafka.forecast_topics, *filter(None, written)))
        return self

    @model_validator(mode="after")
    def _not_too_many_series(self) -> Self:
        # A model has about three series for each pair, and one for each portfolio.
        count = sum(
            len(self.models_of(name)) * (3 * len(book.pairs) + len(book.portfolios))
            for name, book in self.books.items()
        )
        if count > MAX_SERIES:
            raise ValueError(
                f"about {count:,} series is over the limit of {MAX_SERIES:,}; split the books over daemons"
            )
        return self

    @property
    def pairs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(pair for book in self.books.values() for pair in book.pairs))

    def models_of(self, book: str) -> dict[str, ModelSettings]:
        """A book's models, the default ones first. An issued model lists the series that it has in this book."""
        settings = self.books[book]
        models = {}
        for name in dict.fromkeys([*_DEFAULT_KINDS, *self.models]) if settings.models is None else settings.models:
            model = self.models[name]
            if isinstance(model, IssuedSettings):
                wanted = {series_among(text, settings.series) for text in model.series or settings.pairs}
                series = tuple(name for name in settings.series if name in wanted)
                if not series:
                    continue
                model = model.model_copy(update={"series": series})
            models[name] = model
        return models
