"""What the ensemble Kalman smoothers share: a window of the past, and one transform for it all."""

from collections.abc import Sequence
from dataclasses import field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.gaussian import normal_error_caveats
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.declarations import is_written_for, well_behaved
from filterbench.plugins.settings import Count, Positive

from .ensemble import Window
from .ensemble_kalman import Forecast
from .kernels.anomalies import centred
from .kernels.tapered_products import tapered_rows
from .localization import HalfWidth, LocalizedFilter, padded
from .prior import Prior
from .transforms import Transform, WholeTransform, solved

_ROUNDING = 1e-10  # A singular value under this share of the largest is taken as zero.


def anomaly_span(ensemble: Array) -> Array:
    """An orthonormal basis (N, rank) of the anomalies of an ensemble (N, n).

    If n is enough for all N - 1 directions in which members can differ, it is the projector on
    those, (N, N), which serves as a basis does: Q Qᵀ is that projector.
    """
    N, n = ensemble.shape
    if n >= N - 1:
        return np.asarray(np.eye(N) - 1 / N)
    if not np.isfinite(ensemble).all():  # LAPACK's SVD would never return.
        raise FloatingPointError("the ensemble is not finite")
    anomalies = centred(ensemble - ensemble[0])[1]  # Exactly 0 where all members are equal.
    lengths = np.linalg.norm(anomalies, axis=0)
    U, singular, _ = np.linalg.svd(anomalies / np.where(lengths, lengths, 1), full_matrices=False)
    return np.asarray(U[:, singular > _ROUNDING * singular[0]])


class Revision(NamedTuple):
    """What all later readings do to one time's anomalies A in each domain: A + w Qᵀ A.

    `w` and `Q` are (domains, N, rank).
    """

    w: Array
    Q: Array

    def __call__(self, A: Array) -> Array:
        """The smoothed ensemble less the mean, from anomalies (domains, N, columns)."""
        return np.asarray(A + self.w @ (self.Q.mT @ A))


@well_behaved
class EnsembleSmoother(LocalizedFilter):
    """Each reading revises the steps back to the `lag`-th reading before it.

    With a `half_width`, each variable is a domain with a transform of its own, as in the LETKF.
    Otherwise the whole state is one. `finite_size` and `xN` give the prior of `enkf_n`.
    """

    #: How many earlier readings each new one reaches back to, revising every step on the way.
    lag: Count = 1
    #: Of the Gaspari-Cohn taper, in the model's units. It is 0 from twice this on, and `inf` turns
    #: localization off.
    half_width: HalfWidth = np.inf
    #: Find an inflation from each reading, as `enkf_n` does.
    finite_size: bool = False
    #: With `finite_size`, how far the ensemble is trusted: above 1, it is inflated less.
    xN: Positive = 1.0

    #: The variables that take each transform, where several share one. Otherwise it is empty.
    _domains: Sequence[Indices] = field(default=(), init=False, repr=False)

    def smooth(self, states: Array, forecast: Forecast, t: int, rng: Generator) -> Array:
        """The ensembles (steps, N, size) that end in the forecast, all mixed as its analysis is."""
        assert forecast.prior
        transform = self.transform(*self.by_domain(forecast.prior))
        return self._all_mixed(states, transform, forecast, rng)

    def _all_mixed(
        self, states: Array, transform: Transform, forecast: Forecast, rng: Generator
    ) -> Array:
        """The valid ensembles (steps, N, size) after this transform. Only the last is inflated."""
        assert forecast.prior
        newest_first, prior = states[::-1], forecast.prior
        analysis = self._mixed(self._movable(newest_first), transform)
        analysis = self._adjust_first_spread(analysis, prior.ensemble, forecast.inflation, rng)
        rows = self._restored(analysis, newest_first).reshape(-1, states.shape[-1])
        return self.model.constrain(rows).reshape(states.shape)[::-1]

    def check(self, model: Model, observation: Observation) -> None:
        """Also refuses correlated reading errors, unless `half_width` is infinite."""
        super().check(model, observation)
        self.require_independent_errors(observation)

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        """What a report should say of this pair. Only a localized smoother needs positions."""
        if np.isinf(self.half_width):
            return normal_error_caveats(observation)
        return super().caveats(model, observation)

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        """The filter's analysis of the present alone, (N, n)."""
        return self.moved(prior.ensemble, self.transform(*self.by_domain(prior)))

    def _finish_cycle(self, last: Belief, forecast: Forecast, t: int, rng: Generator) -> Belief:
        present, revised = forecast.ensemble, {}
        states, was_read = Window.behind(last, self.lag, present).without(forecast.failed)
        if forecast.prior:
            states = self.smooth(states, forecast, t, rng)
        past = Window(states[:-1], was_read)
        if forecast.prior:
            present, revised = states[-1], past.revised(t)
        memory = {**forecast.memory, **past.memory(is_read=forecast.prior is not None)}
        before, diagnostics = Belief(forecast.ensemble), forecast.diagnostics
        return Belief(present, None, None, memory, diagnostics, forecast=before, revised=revised)

    def by_domain(self, prior: Prior) -> tuple[Array, Array]:
        """The whitened anomalies (domains, N, k) and innovations (domains, k), times √taper."""
        S, d = prior.whitened()
        if np.isinf(self.half_width):
            return S[None], d[None]
        taper = self.localization.state(prior.sensors)
        if not taper.nnz:
            return np.zeros((1, prior.members, 1)), np.zeros((1, 1))
        near, root = padded(taper.indptr, taper.indices, taper.data)
        return tapered_rows(np.ascontiguousarray(S.T), near, root).mT, d[near] * root

    def transform(self, S: Array, d: Array) -> Transform:
        """Each domain's mixing of the members, from what `by_domain` gives."""
        return solved(S, d, self.xN if self.finite_size else None)

    def moved(self, columns: Array, transform: Transform | Revision) -> Array:
        """The analysis of the state at several times, side by side: (N, times × n)."""
        if self._domains and len(transform.w) > 1:
            return self._moved_by_domain(columns, transform)
        (mean, anomalies), domains = centred(columns), len(transform.w)
        local = anomalies.reshape(len(columns), -1, domains).transpose(2, 0, 1)
        moved = transform(np.ascontiguousarray(local)).transpose(1, 2, 0)
        analysis: Array = mean + moved.reshape(columns.shape)
        return analysis

    def _moved_by_domain(self, columns: Array, transform: Transform | Revision) -> Array:
        (mean, anomalies), N, n = centred(columns), len(columns), sum(map(len, self._domains))
        # By variable, so that a domain's values lie together: (n, times, N).
        local = anomalies.reshape(N, -1, n).T.copy()
        for k, variables in enumerate(self._domains):
            own, block = type(transform)(*(part[k] for part in transform)), local[variables]
            local[variables] = own(block.reshape(-1, N).T).T.reshape(block.shape)
        return np.asarray(mean + local.T.reshape(columns.shape))

    def side_by_side(self, states: Array) -> Array:
        """What may move of the ensembles (times, N, size), as (N, times × n)."""
        return _as_columns(self._moving_part(states))

    def stacked(self, columns: Array, states: Array) -> Array:
        """The reverse of `side_by_side`, with the columns of `states` that stay."""
        return self._with_fixed_part(_as_times(columns, len(states)), states).copy()

    def _mixed(self, values: Array, transform: Transform) -> Array:
        """`moved`, for values (times, N, n). One whole matrix needs them in no other order."""
        is_whole = len(transform.w) == 1 and isinstance(transform, WholeTransform)
        if is_whole and is_written_for(self, "_mixed", "moved"):
            return transform(values)
        return _as_times(self.moved(_as_columns(values), transform), len(values))

    def _movable(self, states: Array) -> Array:
        """What may move of the ensembles (times, N, size), as (times, N, n)."""
        if not is_written_for(self, "_movable", "side_by_side"):
            return _as_times(self.side_by_side(states), len(states))
        return self._moving_part(states)

    def _moving_part(self, states: Array) -> Array:
        space = self.model.space
        if space.wrapping:
            states = np.array([space.wrapping.gathered(each) for each in states])
        return states[..., space.updated]

    def _restored(self, values: Array, states: Array) -> Array:
        """The reverse of `_movable`, with the columns of `states` that stay."""
        if not is_written_for(self, "_restored", "stacked"):
            return self.stacked(_as_columns(values), states)
        return self._with_fixed_part(values, states)

    def _with_fixed_part(self, values: Array, states: Array) -> Array:
        if values.shape == states.shape:
            return np.ascontiguousarray(values)
        whole = states.copy()
        whole[..., self.model.space.updated] = values
        return whole

    def _adjust_first_spread(
        self, values: Array, before: Array, factor: float, rng: Generator
    ) -> Array:
        """`_adjust_spread` of the first of the times (times, N, n), in place. A rotation turns all.

        `before` (N, n) is that time's prior ensemble.
        """
        if self.relaxation:
            before = centred(before)[1]
        if self.rotate:
            return _as_times(
                self._adjust_spread(_as_columns(values), before, factor, rng), len(values)
            )
        values[0] = self._adjust_spread(values[0], before, factor, rng)
        return values


def _as_columns(values: Array) -> Array:
    """(times, N, n) as (N, times × n)."""
    return values.swapaxes(0, 1).reshape(values.shape[1], -1)


def _as_times(columns: Array, times: int) -> Array:
    """The reverse of `_as_columns`."""
    return columns.reshape(len(columns), times, -1).swapaxes(0, 1)
