"""Methods with a fixed background covariance, one file for each.

All three minimise the cost function in `parts.variational`.
"""
