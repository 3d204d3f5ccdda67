"""Particle filters, one file for each method.

`apf` and `adapted_pf` change the steps of `bootstrap_pf`. `local_pf` and `lnetf` weigh each part of
the state by the sensors near it.
"""
