"""Readers and writers of files. A reader gives what a file means, or an error that names the cause.

A table is read in these steps, whether it holds a series or a row for each reading:

1. `paths` finds the files that a setting names, and opens archives.
2. `text` unpacks and decodes them. `lines` does the reading for a file that is still growing.
3. `delimited` finds the delimiter and the header, and splits the rows into cells.
4. `numbers` and `times` parse the cells.

`table` holds the result for readers that know their columns' names, and `series` for readings whose
columns may have any names. `documents` reads YAML, JSON and XML, and `limits` bounds every input.

Our own files are written by `netcdf` (results) and `storage` (work in progress, and the cache).
`integrity` finds damage in a netCDF file, and `locks` keeps a second writer out.
"""
