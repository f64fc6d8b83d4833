"""All books: is it the market, the feed, the model or fxmon itself?"""

from grafana_foundation_sdk.builders.common import TableSortByFieldState
from grafana_foundation_sdk.builders.dashboard import Dashboard, Row
from grafana_foundation_sdk.models.dashboard import DynamicConfigValue

from deploy.grafana.panels import SEVERITIES, board, held_graph, limited, link, listing, named_tiles, tiles, timeline
from deploy.grafana.queries import newest, now, over_time

_VERDICTS = (("OK", "green"), ("WARN", "orange"), ("WARMING UP", "blue"), ("BLIND", "purple"), ("PAGE", "red"))
_ALERT = ("severity", "kind", "book", "model", "series", "summary", "diagnosis")
_SEEING = (
    "(fxmon_source_connected == 1 and on (job, instance) fxmon_catching_up == 0"
    " and on (job, instance) fxmon_loop_age_seconds < 60)"
)


def _rules(names: str) -> str:
    return f'group(ALERTS{{alertname=~"{names}", alertstate="firing"}})'


def _open(severity: str, by: str, only: str = "") -> str:
    """1 if an alert is open. Real markets always reject riskmetrics, and a tile that is always orange says nothing."""
    reference = ', model!="riskmetrics"' if severity == "warn" else ""
    return f'group by ({by}) (fxmon_alert_firing{{severity="{severity}"{only}{reference}}})'


def _kind(kind: str) -> str:
    """In this and the next, the first that holds decides."""
    only = f', kind="{kind}"'
    blind = f"2 * {_rules('FxmonDisconnected|FxmonNoFreshQuotes')} or " if kind == "feed" else ""
    return f"{blind}2 * {_open('page', '', only)} or {_open('warn', '', only)} or 0 * group(fxmon_alerts_firing)"


def _verdict() -> str:
    """A book that has gone from the scrapes is shown as blind for an hour."""
    known = "group by (book) (last_over_time(fxmon_bars_total[1h]))"
    return (
        f"4 * {_open('page', 'book')}"
        f" or 3 * ({known} unless on (book) (fxmon_bars_total and on (job, instance) {_SEEING}))"
        " or 2 * group by (book) (fxmon_detectors_armed == 0 and on (book, model) fxmon_detector_ratio)"
        f" or {_open('warn', 'book')} or 0 * {known}"
    )


def _monitor() -> str:
    blind = _rules("FxmonDown|FxmonCrashLooping|FxmonBarsStalled")
    return f'0 * {blind} or min({_SEEING} or on (job, instance) 0 * up{{job="fxmon"}})'


def _history() -> str:
    pages, warnings = (
        over_time(f'fxmon_alerts_firing{{severity="{name}"}}', "book, kind", "max") for name in ("page", "warn")
    )
    return f"2 * sgn({pages} > 0) or sgn({warnings})"


def dashboard() -> Dashboard:
    page = board("overview", "overview", "Is it the market, the feed or the model?", "24h")
    for kind, meaning in (
        ("market", "An extreme move."),
        ("feed", "Quotes or issued forecasts are absent or wrong."),
        ("model", "The forecasts are wrong. Warnings on riskmetrics are left out."),
    ):
        page.with_panel(tiles(kind.title(), meaning, {kind: _kind(kind)}, SEVERITIES))

    row = "&".join(f"var-{name}=${{__data.fields.{name}:percentencode}}" for name in ("book", "model", "series"))
    in_depth = [DynamicConfigValue("links", [link("In depth", f"/d/fxmon-series?{row}")])]
    detectors = 'fxmon_detector_ratio{name!="risk_overstated"}'
    every = "book, model, series"
    return (
        page.with_panel(
            tiles(
                "Monitor",
                "Whether every daemon is up, connected and level with its feed. If not, see the health dashboard.",
                {"monitor": _monitor()},
                (("BLIND", "red"), ("OK", "green")),
            )
        )
        .with_panel(
            named_tiles(
                "Books",
                "Blind: no daemon is level with the book's feed. Warming up: a paging model cannot page yet.",
                {"{{book}}": _verdict()},
                _VERDICTS,
            ).span(24)
        )
        .with_panel(
            listing(
                "Open alerts",
                "Pages come first. A finding that belongs to an open page is listed as a warning.",
                now("fxmon_alert_firing", ", ".join(_ALERT)),
                _ALERT,
            )
            .sort_by([TableSortByFieldState().display_name("severity")])
            .override_by_name("summary", [DynamicConfigValue("custom.minWidth", 560)])
            .override_by_name("series", in_depth)
        )
        .with_panel(
            timeline(
                "Alerts over time",
                "Orange while something warns, and red while something pages.",
                {"{{book}} {{kind}}": _history()},
                SEVERITIES,
            ).span_nulls(True)
        )
        .with_row(Row("Models"))
        .with_panel(
            limited(
                held_graph(
                    "Nearest to a page",
                    "Each model's highest detector, as a share of its threshold. It pages at 1.",
                    {"{{book}} {{model}}": over_time(detectors, "book, model", "max")},
                ),
                1,
            ).min(0)
        )
        .with_panel(
            held_graph(
                "Largest surprise",
                "The largest normal score of each bar, in either direction. Beyond 4 is rare for a correct model.",
                {"{{book}} {{model}}": "max by (book, model) (abs(last_over_time(fxmon_pit_n[$__interval])))"},
            ).min(0)
        )
        .with_panel(
            listing(
                "Diagnosis",
                "What the battery finds over the longest window. Real markets always reject riskmetrics.",
                now("fxmon_diagnosis and on (book, model, series) fxmon_basel_zone", f"{every}, finding"),
                ("book", "model", "series", "finding"),
            )
            .span(12)
            .height(10)
            .filterable(True)
            .override_by_name("series", in_depth)
        )
        .with_panel(
            listing(
                "Value at risk of the next bar",
                "For a long position, in the currency of the positions.",
                newest('fxmon_var_money{horizon="1", side="long"}', f"{every}, alpha"),
                ("book", "model", "series", "alpha"),
                "VaR",
            )
            .span(12)
            .height(10)
            .filterable(True)
            .override_by_name("VaR", [DynamicConfigValue("unit", "locale"), DynamicConfigValue("decimals", 0)])
        )
    )
