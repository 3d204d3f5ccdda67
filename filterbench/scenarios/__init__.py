"""Kinds of experiment: twins, whose truth is simulated, and recorded readings."""
