"""The compiled loops behind the parts.

`anomalies` and `small_matrices` serve every ensemble Kalman filter. `matrix_functions` serves the
transforms, `tapered_products` and `serial` the localized filters, and `rank_histogram` that filter.
"""
