"""Freeways simulated by SUMO: a truth that none of our own models made.

`draw` makes a plain `case` from its number, and `stories` one that follows a script. `simulation`
runs SUMO on the files that `inputs` writes, and caches what `outputs` makes of the results:
detector files and the true verdicts. `forms` makes those readings poorer. `scenario` is the
corridor on those files, `marking` scores its verdicts, and `overview` sums the marks for the
report. `tuning` gives the cases that are never scored.
"""
