"""Methods with a fixed background covariance."""
