"""`fxmon replay`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from fxmon.connectors.files.clock import FileClock
from fxmon.connectors.files.forecasts import read_forecasts
from fxmon.connectors.files.quotes import open_quote_files
from fxmon.connectors.records import Delivery
from fxmon.monitor.app.books import Books
from fxmon.monitor.app.file_settings import settings_for_files
from fxmon.monitor.app.outputs import open_outputs
from fxmon.monitor.app.pages import report_page
from fxmon.monitor.app.playback import play
from fxmon.monitor.app.summary import RunSummary
from fxmon.monitor.store.database import open_store
from fxmon.monitor.store.rows import hit_rows, price_rows, score_rows


def replay(
    paths: Sequence[Path],
    out: Path,
    *,
    config: Path | None = None,
    pairs: str | None = None,
    zone: str | None = None,
    interval: str | None = None,
    state: Path | None = None,
    forecasts: Path | None = None,
    risk: bool = False,
    openmetrics: Path | None = None,
) -> str:
    """Run the files through the pipeline, write the results to `out`, and say in a few lines how it went."""
    files = open_quote_files(paths, zone)
    issued = read_forecasts(forecasts, FileClock(zone)) if forecasts else Delivery()
    books = Books(settings_for_files(files, config, pairs, interval, issued.forecasts))
    books.ingest(Delivery(rejected_forecasts=issued.rejected_forecasts))
    run = RunSummary(books)
    with (
        open_store(state) if state else nullcontext() as store,
        open_outputs(out) as outputs,
        _backfill(openmetrics, books) as backfill,
    ):
        if store:
            books.restore(store)
        for engine, step in play(books, files, issued.forecasts):
            run.record(step)
            outputs.alerts(step.alerts)
            if step.bar:
                outputs.prices(price_rows(step.bar))
                outputs.scores(score_rows(step.bar))
                outputs.hits(hit_rows(step.bar))
                if risk:
                    outputs.risk(engine.book, engine.risk())
            if backfill:
                backfill.record(engine, step)
            if store:
                store.record(step)
        summary = run.as_dict()
        outputs.summary(summary)
        outputs.report(report_page(summary, run.alerts, [path.name for path in paths]))
        if store:
            store.checkpoint(books.engines, {}, books.settings.retention)
    return "\n".join([*_account(summary), f"results are in {out}"])


def _backfill(path: Path | None, books: Books) -> Any:
    if not path:
        return nullcontext()
    from fxmon.monitor.app.backfill import open_backfill

    return open_backfill(path, books)


def _account(summary: Mapping[str, Any]) -> Iterator[str]:
    for noun in ("quotes", "forecasts"):
        if read := summary[noun]["read"]:
            rejected = ", ".join(f"{count:,} {reason}" for reason, count in summary[noun]["rejected"].items())
            yield f"read {read:,} {noun}; rejected {rejected or 'none'}"
    for name, book in summary["books"].items():
        alerts = f"pages: {book['pages']}, warnings: {book['warnings']}"
        yield f"book {name}: {book['bars']:,} bars of {summary['interval']}; {alerts}"
        if not any(series["scores"] for model in book["models"].values() for series in model.values()):
            yield "  nothing was scored: models first need their warm-up (48 bars by default) of consecutive prices"
