"""Stored results.

`layout` makes one job's runs into a Dataset, and `store` writes and reads its file. `result` wraps
such a Dataset for the report. `combined` joins many jobs into one Dataset, and `summary` into the
rows of summary.csv.
"""
