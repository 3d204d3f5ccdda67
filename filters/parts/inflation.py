"""Ways to give an analysis back some spread."""

import math
from typing import Annotated

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.plugins.settings import Range
from filterbench.plugins.tunable import Tuning

from .prior import Prior

Inflation = Annotated[
    float, Range(0, exclude_low=True, neutral=1.0), Tuning((1.01, 1.04, 1.16), purpose="spread")
]

# Adaptive inflation's constants were chosen together on Lorenz-96 and Kuramoto-Sivashinsky, with
# six filters and the seeds 100 to 102. The rates are per cycle.
_FIRST_LOG, _MOST_LOG = 0.03, math.log(2)
_LASTING_RATE, _FADING_RATE, _FADING = 0.008, 0.015, 0.95
_EARLY_HASTE, _EARLY_CYCLES = 5.0, 300  # The lasting part learns faster at first.
_MOST_SQUARE = 25.0  # A wild reading counts as one of five sds.


def relaxation_factors(analysis: Array, prior: Array, share: float) -> Array:
    """Relaxation to the prior spread (Whitaker and Hamill 2012), from two sets of anomalies (N, n).

    Gives each variable's factor (n,), which restores `share` of the spread that it lost.
    """
    after, before = np.linalg.norm(analysis, axis=0), np.linalg.norm(prior, axis=0)
    ratio = np.divide(before, after, out=np.ones_like(after), where=after > 0)
    factors: Array = 1 + share * (ratio - 1)
    return factors


def adapted_inflation(prior: Prior, state: Array | None) -> tuple[float, Array]:
    """This cycle's inflation, learnt from the innovations, and the new state (3,) of that learning.

    As in Anderson (2007) and Miyoshi (2011), each sensor's whitened innovation d is taken to be
    N(0, 1 + β s²), where s² is the ensemble's variance there, and the inflation climbs the slope
    of that likelihood in log β. Its logarithm has two parts: a lasting one, which finds the level
    that the filter needs, and a fading one, which answers an error before the truth is lost.
    """
    lasting, fading, cycles = (_FIRST_LOG, 0.0, 0) if state is None else state
    S, d = prior.whitened()
    # Dividing by N + 1 errs toward more inflation, since too little spread costs more than too
    # much.
    variance = np.vecdot(S.T, S.T) / (prior.members + 1)
    gain, squares = variance / (1 + variance), np.minimum(d * d / (1 + variance), _MOST_SQUARE)
    # Fisher's information shortens the step where the readings say much.
    slope = float(gain @ (squares - 1) / (2 + gain @ gain))
    rate = _LASTING_RATE * (1 + _EARLY_HASTE / (1 + cycles / _EARLY_CYCLES))
    lasting = min(max(lasting + rate * (_FIRST_LOG + lasting) * slope, 0), _MOST_LOG)
    fading = _FADING * fading + _FADING_RATE * slope
    inflation = math.exp(min(max(lasting + fading, 0), _MOST_LOG))
    return inflation, np.array([lasting, fading, cycles + 1])
