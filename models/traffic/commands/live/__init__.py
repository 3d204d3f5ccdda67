"""`filterbench live`: estimation from a detector file as it grows.

`command` parses the flags and runs the loop of reading, writing and checkpointing. `files` locks
what it writes, and appends to the output. `setup` fixes the model, sensors and filter at the start.
`feed` turns lines into rows, `intervals` gathers those by the stations' consensus time, and
`follower` gives each interval to a `Live` filter and turns its estimates into JSON. For `--page`,
`recent` keeps the last hours, and `status` writes the page.
"""
