"""Recorded readings and truths, with a row for each step: from files, arrays, pandas or xarray.

`options` holds the settings, and `loading.load_series` reads. They are not imported here, because
every command needs the settings and few need pandas.
"""
