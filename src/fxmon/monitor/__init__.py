"""Quotes -> grid prices -> returns -> density forecast -> PIT -> tests and detectors -> alerts."""
