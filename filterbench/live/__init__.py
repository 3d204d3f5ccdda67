"""Estimation while the readings arrive.

`session` has `Live`, which feeds the loop one reading at a time, takes events and writes
checkpoints. `describe` turns its beliefs into plain data for JSON. The `live` command, which
follows a file, comes with the models that it serves.
"""
