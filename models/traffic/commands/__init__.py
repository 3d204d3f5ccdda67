"""The traffic commands, each a module with a `main` that is loaded only when it is run.

`inspect` shows how files are understood, `calibrate` learns a corridor from past days, and `live`
follows a growing file. `export` writes a twin's readings as a detector file, with the rows and
station names of `twin_rows`, by which `live` reads them back.
"""
