"""The Kalman filter's matrices step by step, and its compiled pass over a whole series."""

import numpy as np

from filterbench.core.gaussian import GaussianObservation
from filterbench.core.interfaces import Model, Observation
from filterbench.core.linear import has_fixed_matrix, stated_maps
from filterbench.core.protocols import AffineMaps
from filterbench.core.series import SeriesMoments
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import is_written_for

from .kernels.square_roots import filter_steps
from .moment_smoother import Kept, smoothed_moments
from .normals import NoiseRoots

_VALUES_AT_ONCE = 4_000_000  # Of the matrices of the steps that one call of the kernel takes.


class Maps:
    """The affine maps of a model or an observation."""

    def __init__(self, part: Model | Observation) -> None:
        self._part = part
        self._is_fixed = has_fixed_matrix(part)
        #: The last step that was asked for, and its map.
        self._known: tuple[int, tuple[Array, Array, Array] | None] = 0, None

    def of(self, first: int, count: int) -> AffineMaps:
        if (maps := stated_maps(self._part, first, count)) is None:
            steps = f"step {first}" if count == 1 else f"steps {first} to {first + count - 1}"
            raise Refusal(
                f"the Kalman filter needs {type(self._part).__name__} to be linear at every step, "
                f"and at {steps} it is not: use ekf or ukf"
            )
        return maps

    def at(self, t: int) -> tuple[Array, Array, Array]:
        """The matrix, the offset and the noise of step `t`. Sensors' noise is not kept current."""
        when, known = self._known
        if known is not None and (self._is_fixed or when == t):
            return known
        matrix, offset, noise = self.of(t, 1)
        self._known = t, (known := (matrix[0], offset[0], noise[0] if len(noise) else noise))
        return known


def filtered_series(
    normals: list[Array],
    readings: Array,
    model: Model,
    sensors: GaussianObservation,
    extra_noise: float,
    inflation: float,
    smooths: bool,
) -> SeriesMoments | None:
    """All the steps, given the analyses of the first few, of which the last is not diffuse.

    The evidence is that of the other steps. None if a noise is no covariance, or a run blows up.
    """
    n, steps, normal = model.space.size, len(readings), normals[-1]
    m = 2 * n if smooths else n
    filtered, evidence = np.empty((2, steps + 1, n)), 0.0
    filtered[:, : len(normals)] = np.stack([each[:2, :n] for each in normals], axis=1)
    at_once, later = max(2, _VALUES_AT_ONCE // (m + readings.shape[1]) ** 2), []
    for first in range(len(normals), steps + 1, at_once):
        some = np.array(readings[first - 1 : first - 1 + at_once], float, order="C")
        F, shift, Q = Maps(model).of(first, count := len(some))
        Q += extra_noise * np.eye(n)
        moments, kept = np.empty((2, count, n)), _room(count if smooths else 0, m)
        maps = (F, shift, Q), _sensor_maps(sensors, first, some)
        try:
            normal, gained = filter_steps(normal, some, *maps, inflation, moments, kept)
        except FloatingPointError:
            return None
        if not np.isfinite(evidence := evidence + gained):
            return None
        filtered[:, first : first + count] = moments
        if smooths:
            means, stack, normal_of = kept
            is_full = 2 * normal_of[-1] > count
            later.append(
                (means, stack if is_full else stack[: normal_of[-1] + 1].copy(), normal_of)
            )
    return SeriesMoments(
        filtered, smoothed_moments(normals, n, later) if smooths else None, evidence
    )


def _room(steps: int, m: int) -> Kept:
    return np.empty((steps, m)), np.empty((steps, 2 + m, m)), np.empty(steps, np.int64)


def _sensor_maps(
    sensors: GaussianObservation, first: int, readings: Array
) -> tuple[Array, Array, Array]:
    H, offset, R = Maps(sensors).of(first, len(readings))
    if len(R) and is_written_for(sensors, "affine_maps", "error_covariance"):
        return H, offset, R
    # R may depend on the reading, and is asked for only where some sensor reports.
    roots = NoiseRoots(f"{type(sensors).__name__}.error_covariance", readings.shape[1])
    silent = np.isnan(readings)
    read = np.flatnonzero(~silent.all(axis=1)).tolist()
    given = [np.array(sensors.error_covariance(readings[k].copy(), first + k)) for k in read]
    if len({each.tobytes() for each in given}) == 1:
        return H, offset, roots.matrix(given[0])[None]
    R = np.zeros((len(readings), *H.shape[1:2] * 2))
    for k, each in zip(read, given, strict=True):
        R[k] = roots.matrix(each)
    R[silent[:, :, None] | silent[:, None]] = 0
    return H, offset, R
