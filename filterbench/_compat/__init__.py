"""All that exists only for earlier releases.

`paths` keeps public names importing from modules that are gone. `reserved` lists the names that a
plugin may not take.
"""
