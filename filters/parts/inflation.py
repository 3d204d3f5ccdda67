"""Ways to give an analysis back some spread."""

import numpy as np

from filterbench.core.arrays import Array


def relaxation_factors(analysis: Array, prior: Array, share: float) -> Array:
    """Relaxation to the prior spread (Whitaker and Hamill 2012), from two sets of anomalies (N, n).

    Gives each variable's factor (n,), which restores `share` of the spread that it lost.
    """
    after, before = np.linalg.norm(analysis, axis=0), np.linalg.norm(prior, axis=0)
    ratio = np.divide(before, after, out=np.ones_like(after), where=after > 0)
    factors: Array = 1 + share * (ratio - 1)
    return factors
