"""Which bridges of an inventory to inspect first.

`shaking` gives each its chance of damage, and `seen` reads what traffic and inspectors showed.
`priority` orders them by both, and `files` writes the list, its GeoJSON and its page.
"""
