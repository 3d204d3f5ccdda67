"""All that exists only for earlier releases.

`paths` keeps public names importing from modules that are gone. `reserved` lists the names that a
plugin may not take. `checkpoints` upgrades what an earlier `Live` saved, and `corridor` converts
the one model and observation whose layout has changed.
"""
