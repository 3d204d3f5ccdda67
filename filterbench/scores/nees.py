"""The normalised estimation error squared: eᵀ P⁻¹ e per degree of freedom, so 1 is calibrated.

The joint NEES takes the belief's whole covariance P. The marginal NEES takes its variances alone,
and so says nothing of its correlations.
"""

import numpy as np

from ..core.interfaces import Belief
from ..core.protocols import CovarianceKeeping
from ..numerics.arrays import Array
from ..numerics.compiled import helper, kernel
from .base import FieldTarget, Run, Variable

#: The joint NEES is taken of a field of at most this many variables.
MOST_JOINT_VARIABLES = 10
#: With fewer members for each variable, the inverse of their covariance is far too large.
MEMBERS_PER_VARIABLE = 10
# A covariance is singular if the other variables leave less than this share of one's variance.
_LEAST_PIVOT = 1e-10


class Nees:
    """A run's NEES is joint only if it can be so at every scored step. Otherwise it is marginal."""

    def __init__(self, run: Run) -> None:
        self._run, self._target = run, run.target
        self._truth = np.ascontiguousarray(run.target.truth, float)
        self._counted = np.isfinite(self._truth).any(axis=1)
        self._counted[: max(run.scenario.burn_in, 1)] = False
        self._joint = np.full(len(self._truth), np.nan)
        size = self._truth.shape[1]
        #: Whether it still has to be shown each belief.
        self.is_joint = isinstance(run.target, FieldTarget) and 1 < size <= MOST_JOINT_VARIABLES
        self._keeper = run.method if isinstance(run.method, CovarianceKeeping) else None

    def __call__(self, t: int, belief: Belief) -> None:
        if self.is_joint and self._counted[t]:
            self._joint[t] = value = self._joint_nees(t, belief)
            self.is_joint = value >= 0

    def _joint_nees(self, t: int, belief: Belief) -> float:
        """NaN if the belief has no usable covariance."""
        columns, truth = self._target.columns, self._truth[t]
        sample = np.ascontiguousarray(self._target.view(t, belief).ensemble[:, columns], float)
        if belief.variance is None:
            if (members := len(sample)) < MEMBERS_PER_VARIABLE * len(truth):
                return np.nan
            # As for `spread`: a plain sample's covariance is the unbiased one.
            shrink = 1 - 1 / members if belief.log_weights is None else 1.0
            return shrink * _sample_nees(sample, belief.weights, truth)
        if not self._keeper or (whole := self._keeper.belief_covariance(belief)) is None:
            return np.nan
        # The variances are those that the belief states, and only the correlations are kept ones.
        covariance = np.array(whole[columns][:, columns], float, order="C")
        scale = np.sqrt(covariance.diagonal() / belief.variance[columns])
        return _normalised_square(covariance, (sample[0] - truth) * scale, truth)

    def results(self, marginal: Array, finished: bool) -> dict[str, Variable]:
        """`marginal` (steps + 1,) is the marginal NEES at each time."""
        if self._target.is_binary:
            return {}
        marginal = np.where(self._counted, marginal, np.nan)
        chosen = self._joint if self.is_joint else marginal
        is_joint = self.is_joint or self._truth.shape[1] == 1

        def time_mean(series: Array) -> float:
            known = series[~np.isnan(series)]
            return np.inf if not finished else float(known.mean()) if len(known) else np.nan

        about = "normalised estimation error squared, per degree of freedom"
        by_step, by_variances = ("step",), f"{about}, by the variances alone"
        results = {
            "nees": Variable((), time_mean(chosen), "1", about),
            "nees_series": Variable(by_step, chosen, "1", about),
            "nees_is_joint": Variable((), float(is_joint), "1", "1: by the whole covariance"),
            "nees_marginal": Variable((), time_mean(marginal), "1", by_variances),
        }
        if self._run.scenario.is_recorded:  # Its interval comes from the series.
            results["nees_marginal_series"] = Variable(by_step, marginal, "1", by_variances)
        return results


@kernel
def _sample_nees(sample: Array, weights: Array, truth: Array) -> float:
    """The joint NEES of a `sample` (members, k), by its weighted mean and covariance."""
    size = len(truth)
    mean, covariance = np.zeros(size), np.zeros((size, size))
    for i in range(size):
        total = 0.0
        for m in range(len(sample)):
            total += weights[m] * (sample[m, i] - sample[0, i])
        mean[i] = sample[0, i] + total
        for j in range(i + 1):
            total = 0.0
            for m in range(len(sample)):
                total += weights[m] * (sample[m, i] - mean[i]) * (sample[m, j] - mean[j])
            covariance[i, j] = total
    for i in range(size):
        mean[i] -= truth[i]
    return _normalised_square(covariance, mean, truth)


@helper
def _normalised_square(covariance: Array, error: Array, truth: Array) -> float:
    """eᵀ P⁻¹ e / k over the k variables whose truth is known; NaN if their P is singular.

    The lower triangle of `covariance` becomes Cholesky's factor L, and `error` becomes L⁻¹ e.
    """
    total = count = 0.0
    for i in range(len(truth)):
        if truth[i] != truth[i]:
            continue
        for j in range(i + 1):
            if truth[j] != truth[j]:
                covariance[i, j] = 0.0
                continue
            left = covariance[i, j]
            for k in range(j):
                left -= covariance[i, k] * covariance[j, k]
            if j < i:
                covariance[i, j] = left / covariance[j, j]
                error[i] -= covariance[i, j] * error[j]
            elif left > _LEAST_PIVOT * covariance[i, i]:
                covariance[i, i] = np.sqrt(left)
                error[i] /= covariance[i, i]
            else:
                return np.nan
        total, count = total + error[i] ** 2, count + 1
    return total / count
