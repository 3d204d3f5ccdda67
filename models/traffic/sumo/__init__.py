"""Freeways simulated by SUMO: a truth that none of our own models made."""
