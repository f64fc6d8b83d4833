"""PromQL that works both on scrapes and on backfilled history.

A replay gives a sample a bar or a day, while Prometheus looks back only five minutes by itself. It also gives no
`job` or `instance`. Taking the maximum by the other labels joins history, restarts and replicas into one line.
"""

_LONGEST_CLOSURE = "5d"


def now(selector: str, by: str) -> str:
    """What is being scraped, and nothing if the daemon is down."""
    return f"max by ({by}) ({selector})"


def over_time(selector: str, by: str, pick: str = "last") -> str:
    """One of the samples in each step of a graph."""
    return f"max by ({by}) ({pick}_over_time({selector}[$__interval]))"


def newest(selector: str, by: str, offset: str = "") -> str:
    """What is being scraped or, failing that, the last that is known."""
    return f"({now(selector + offset, by)} or max by ({by}) (last_over_time({selector}[{_LONGEST_CLOSURE}]{offset})))"


def at_bars(expression: str) -> str:
    """Only the steps in which a bar of `$book` closed."""
    closed = 'fxmon_last_bar_timestamp_seconds{book="$book"}'
    before = newest(closed, "book", " offset $__interval")
    return f"{expression} and on () ({over_time(closed, 'book')} > {before})"
