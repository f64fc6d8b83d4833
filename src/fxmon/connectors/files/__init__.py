"""Quotes and forecasts from CSV files."""
