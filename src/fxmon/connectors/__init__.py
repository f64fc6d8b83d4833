"""The outside world as typed batches. Nothing here knows statistics."""
