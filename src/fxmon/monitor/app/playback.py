"""Drives books through files."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from fxmon.connectors.files.quotes import QuoteFile
from fxmon.connectors.records import Delivery, IssuedForecast
from fxmon.errors import InputError
from fxmon.monitor.app.books import Books
from fxmon.monitor.engine import Engine, Step
from fxmon.times import EARLIEST, LATEST


def play(
    books: Books, files: Sequence[QuoteFile], forecasts: Sequence[IssuedForecast] = ()
) -> Iterator[tuple[Engine, Step]]:
    """Every step that the files give, up to their newest quote. `forecasts` must be in time order."""
    issued, newest = 0, EARLIEST
    for file, following in zip(files, [*(file.start for file in files[1:]), LATEST], strict=True):
        for delivery in file.read():
            newest = int(delivery.quotes[0].time.max(initial=newest))
            due = bisect_right(forecasts, newest, key=lambda forecast: forecast.time)
            delivery.forecasts, issued = list(forecasts[issued:due]), due
            books.ingest(delivery)
            # Where files overlap, the later one may still hold quotes for these bars.
            if newest < following:
                yield from ((engine, step) for engine in books.engines for step in engine.advance())
        for engine in books.engines:
            books.rejected_quotes.add(engine.sampler.end_source(str(file.path)))
    if not any(books.quotes.values()):
        raise InputError(f"{files[0].path}: there is no valid quote of {', '.join(books.quotes)}")
    books.ingest(Delivery(forecasts=list(forecasts[issued:])))
    yield from ((engine, step) for engine in books.engines for step in engine.finish())
