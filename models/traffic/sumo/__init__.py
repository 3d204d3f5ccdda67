"""Freeways simulated by SUMO: a truth that none of our own models made.

`draw` makes a `case` from its number. `simulation` runs SUMO on the files that `inputs` writes, and
caches what `outputs` makes of the results: detector files and the true verdicts. `scenario` is the
corridor on those files, and `marking` scores its verdicts.
"""
