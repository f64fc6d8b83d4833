"""Checkpoints and history in SQLite."""
