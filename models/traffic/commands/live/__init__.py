"""`filterbench live`: estimation from a detector file as it grows.

`command` parses the flags and runs the loop of reading, writing and checkpointing. `setup` fixes
the model, sensors and filter at the start. `follower` turns lines into readings for a `Live`
filter, and its estimates into JSON. For `--page`, `recent` keeps the last hours, and `status`
writes the page.
"""
