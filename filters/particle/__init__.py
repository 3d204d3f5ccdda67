"""Particle filters, one file for each method."""
