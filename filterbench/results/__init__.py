"""Stored results: their layout, their files, and views of many together."""
