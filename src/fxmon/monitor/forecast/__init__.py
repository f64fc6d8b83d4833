"""Density forecasts and their probability integral transforms."""
