"""Writes docs/reference/ from the source: `make reference`. It is not installed."""
