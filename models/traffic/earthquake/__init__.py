"""From an earthquake to the damage of bridges.

`hazard` gives the shaking at a bridge, and `fragility` the probability of each damage state at that
shaking. `damage` joins the two over a sequence of shocks, for the models to draw from.
"""
