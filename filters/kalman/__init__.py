"""Kalman filters and smoothers, one file for each method.

`kf`, `ekf` and `ukf` carry a mean and a covariance. The others carry an ensemble; `enkf` and
`sqrt_enkf` are the ones to read first.
"""
