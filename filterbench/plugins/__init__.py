"""How anyone's class joins the frame, and how the frame protects a comparison from it.

`registry` gives classes their names, and `settings` builds them from checked configs. `own_use`
finds out whether a class applies one of its base class's settings itself. `tunable` says which
of a filter's settings a search may move.

A method says in `declarations` what it can do, and `boundary` makes the rest safe with copies and
checks, which `stopwatch` keeps out of a filter's time. `isolation` keeps runs from affecting each
other. `fingerprint` and `provenance` tell whether objects and their code have changed.
"""
