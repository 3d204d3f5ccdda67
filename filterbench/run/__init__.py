"""From a command line to stored results.

`compose` has Hydra build one job's config from a command's `words` and the files on the
`search_path`. `plan` expands a command into each `job`. The `runner` cuts jobs into `tasks`, and
gives them to the local `pool` or to a Hydra `launcher`. Finished work goes to the `workspace`, and
is reused only if a `replay` of its first cycles agrees.

`tuning` gives each filter a `pattern_search` of its settings, and `board` keeps what that found for
the built-in filters. `sweeper` and `callbacks` serve Hydra's plugins of those names.
"""
