"""A road, apart from any model of its traffic.

`network` holds the links, nodes and bridges as the user describes them. `grid` cuts them into
cells. `clock` turns a model's minutes into the readings' dates and times.
"""
