"""Recorded readings and truths, with a row for each step: from files, arrays, pandas or xarray.

`loading.load_series` reads them in three steps, with the settings in `options`:

1. `delimited` (CSV and workbooks), `labelled` (netCDF and xarray, decoded by `cf`), `archives`
(.npz
   and .mat) or `arrays` (all else) turns the input into a `grid.Grid`.
2. `columns` decides which of its columns are sensors, and which holds the steps or times. `dates`
   joins a time from several, and `codes` finds the values that stand for none.
3. `alignment` puts the rows of the readings and of the truth at the model's steps, and `matching`
   puts the truth's columns in the readings' order.

`timing` reads the true times, where each row is a step of its own length, and the known inputs.

Nothing is imported here, because every command needs the settings and few need pandas.
"""
