"""Particle weights, from their logarithms."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array

_LEAST_LOG = -1e300  # For a particle that is impossible, or no longer finite.


class Weights(NamedTuple):
    """Normalised weights (..., members), and for each set of them the log of what they summed to,
    their effective sample size, and the largest."""

    logs: Array
    values: Array
    log_total: Array
    effective_size: Array
    largest: Array


def normalise(log_weights: Array) -> Weights:
    """Always finite. Where no particle is possible all count alike, and the effective size is 0."""
    logs = np.fmax(log_weights, _LEAST_LOG)
    peak = logs.max(axis=-1, keepdims=True)
    logs -= peak
    values = np.exp(logs)
    total = values.sum(axis=-1, keepdims=True)
    values *= 1 / total
    logs -= np.log(total)
    effective_size = (peak[..., 0] > _LEAST_LOG) / np.vecdot(values, values)
    return Weights(logs, values, (peak + np.log(total))[..., 0], effective_size, 1 / total[..., 0])


def diagnostics(log_evidence: float, *stages: Weights) -> dict[str, float]:
    """What a particle filter says of a cycle: its worst stage, as a mean over any blocks."""
    return {
        "log_evidence": log_evidence,
        "ess": min(float(stage.effective_size.mean()) for stage in stages),
        "max_weight": max(float(stage.largest.mean()) for stage in stages),
    }
