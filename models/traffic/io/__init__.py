"""Readers of detector, station, bridge and earthquake files."""
