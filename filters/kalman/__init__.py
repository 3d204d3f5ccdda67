"""Kalman filters, one file for each method."""
