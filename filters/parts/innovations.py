"""How well a Kalman filter predicted a reading, which is all that can be known with no truth."""

import math

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.covariance import Noise

from .prior import Prior


def ensemble_innovations(prior: Prior) -> dict[str, float]:
    """The statistics of the innovation d against N(0, H P Hᵀ + R), with the ensemble's own P."""
    mean, square = prior._standardised
    if not math.isfinite(square):
        raise FloatingPointError("what the forecast expects the sensors to read is not finite")
    return _named(prior._log_evidence(), mean, square)


def normal_innovations(innovation: Array, covariance: Array, sd: Array) -> dict[str, float]:
    """The same from the innovation (p,) and its covariance, both in units of `sd` (p,)."""
    z = innovation / np.sqrt(np.diag(covariance))
    evidence = Noise(covariance).log_terms(innovation).sum() - np.log(sd).sum()
    return _named(float(evidence), float(z.mean()), float(z @ z) / len(z))


def _named(evidence: float, mean: float, square: float) -> dict[str, float]:
    return {"log_evidence": evidence, "innovation_mean": mean, "innovation_variance_ratio": square}
