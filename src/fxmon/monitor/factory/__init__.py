"""Builds a book's stages from the settings."""

from fxmon.monitor.book_grid import build_grid
from fxmon.monitor.factory.feed import (
    build_feed_checks,
    build_market_watch,
    build_policy,
    build_return_filter,
    sampling_rules,
)
from fxmon.monitor.factory.models import build_context, build_forecaster, build_judges, build_monitors

__all__ = [
    "build_context",
    "build_feed_checks",
    "build_forecaster",
    "build_grid",
    "build_judges",
    "build_market_watch",
    "build_monitors",
    "build_policy",
    "build_return_filter",
    "sampling_rules",
]
