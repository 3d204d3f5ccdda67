"""Estimation while the readings arrive."""
