"""Which sensors may move which variables, and how much."""

from dataclasses import field
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.gaussian import GaussianObservation
from filterbench.core.geometry import Geometry, is_placed
from filterbench.core.interfaces import Belief, Model, Observation, sensor_positions, sensors_move
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.covariance import Noise
from filterbench.numerics.threads import in_blocks
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.settings import Range
from filterbench.plugins.tunable import Tuning

from .ensemble_kalman import EnsembleKalmanFilter
from .kernels.serial import TILE, Rows, move_tiles, readings_in_turn
from .kernels.tapered_products import sparse_times, tapered_inner_products
from .prior import Prior

HalfWidth = Annotated[
    float, Range(0, exclude_low=True, infinite=True, neutral=np.inf), Tuning((3.0, 12.0))
]
Sparse = Any  # scipy.sparse.csr_array, which has no annotations. SciPy loads on first use.


def gaspari_cohn(distance: Array, half_width: float) -> Array:
    """Equation 4.10 of Gaspari and Cohn (1999): 1 at no distance, and 0 from 2 half-widths on."""
    z = distance / half_width
    near = 1 + z**2 * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    outer = np.clip(z, 1, 2)
    far = (2 - outer) ** 4 * (outer**2 + 2 * outer - 1 / 2) / (12 * outer)
    return np.where(z < 1, near, far)


def taper(geometry: Geometry, first: Array, second: Array, half_width: float) -> Sparse:
    """The taper between two sets of positions, sparse. What has no position (NaN) is near all."""
    from scipy.sparse import csr_array

    placed = [is_placed(each) & np.isfinite(half_width) for each in (first, second)]
    rows, columns = map(np.flatnonzero, placed)
    i, j, distance = geometry.pairs(first[rows], second[columns], 2 * half_width)
    parts = [(rows[i], columns[j], gaspari_cohn(distance, half_width))]
    unplaced = [np.flatnonzero(~each) for each in placed]
    for some, others in ((unplaced[0], np.arange(len(second))), (rows, unplaced[1])):
        i, j = np.repeat(some, len(others)), np.tile(others, len(some))
        parts.append((i, j, np.ones(len(i))))
    i, j, weights = map(np.concatenate, zip(*parts, strict=True))
    kept = weights > 0
    return csr_array((weights[kept], (i[kept], j[kept])), shape=(len(first), len(second)))


def padded(starts: Indices, sensors: Indices, taper: Array) -> tuple[Indices, Array]:
    """Each row's sensors and √taper, both (rows, k), from compressed rows. Padding has taper 0."""
    entries = starts[:-1, None] + np.arange(np.diff(starts).max())
    root = np.sqrt(taper.take(entries, mode="clip")) * (entries < starts[1:, None])
    return sensors.take(entries, mode="clip"), root


def _rows(matrix: Sparse, values: Array) -> Rows:
    """SciPy chooses its type of index by size, and a kernel would be compiled for each."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), values


class Localization:
    """The tapers of one model and its sensors. Each method takes the sensors that are present."""

    def __init__(self, geometry: Geometry, variables: Array, sensors: Array, half_width: float):
        self._geometry, self._half_width = geometry, half_width
        self._variables, self._sensors = variables, sensors

    def _taper(self, first: Array, second: Array) -> Sparse:
        return taper(self._geometry, first, second, self._half_width)

    @cached_property
    def _state(self) -> Sparse:
        return self._taper(self._variables, self._sensors)

    @cached_property
    def _among(self) -> Sparse:
        return self._taper(self._sensors, self._sensors)

    @cached_property
    def _joint(self) -> Sparse:
        return self._taper(self._sensors, np.concatenate([self._variables, self._sensors]))

    @cached_property
    def in_turn(self) -> tuple[Rows, Rows]:
        """For the serial filter, with every sensor: among sensors, and for tiles of variables."""
        among, state = self._among, self._state.copy()
        state.resize(-(-len(self._variables) // TILE) * TILE, len(self._sensors))
        tiles = state.tobsr((TILE, 1))
        tiles.sort_indices()
        return _rows(among, among.data), _rows(tiles, tiles.data.reshape(-1, TILE))

    def confine(self, variable_groups: Indices, sensor_groups: Indices) -> None:
        """Link a sensor only with what is in its own group. Call it before any taper is used."""
        for matrix, groups in ((self._state, variable_groups), (self._among, sensor_groups)):
            is_apart = np.repeat(groups, np.diff(matrix.indptr)) != sensor_groups[matrix.indices]
            matrix.data[is_apart] = 0
            matrix.eliminate_zeros()

    def state(self, present: Indices) -> Sparse:
        """Between variables and sensors, (n, p)."""
        return self._state if len(present) == len(self._sensors) else self._state[:, present]

    def among(self, present: Indices) -> Sparse:
        """Between sensors, (p, p)."""
        return (
            self._among if len(present) == len(self._sensors) else self._among[present][:, present]
        )

    def joint(self, present: Indices) -> Sparse:
        """Between sensors, and the variables followed by the sensors: (p, n + p)."""
        if len(present) == len(self._sensors):
            return self._joint
        variables = len(self._variables)
        return self._joint[present][:, np.concatenate([np.arange(variables), variables + present])]


@well_behaved
class LocalizedFilter(EnsembleKalmanFilter):
    """An ensemble Kalman filter with a Gaspari-Cohn taper; `half_width` is in the model's units."""

    #: The taper's half-width, in the units of the model's positions. A reading moves nothing that
    #: is twice as far away or more; `inf` turns localization off.
    half_width: HalfWidth = 6.0

    #: The tapers, once it has started. `localization.state(prior.sensors)` is that between the
    #: variables and the sensors present: a SciPy CSR array, (n, p).
    localization: Localization = field(init=False, repr=False)

    advice = "Try a smaller half_width, more inflation, or more members."
    ensemble_order = "C"

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        belief = super().start(model, observation, rng)
        self._localize(1)
        return belief

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        if sensors_move(self.observation) and not np.isnan(reading).all():
            self._localize(t)
        return super().cycle(belief, reading, t, rng)

    def _localize(self, t: int) -> None:
        space = self.model.space
        variables, sensors = self._analysed_at(), sensor_positions(self.observation, space, t)
        self.localization = Localization(space.geometry, variables, sensors, self.half_width)

    def _analysed_at(self) -> Array:
        """The positions that the taper takes as the variables'."""
        return self.model.space.positions[self.model.space.updated]

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        caveats = super().caveats(model, observation)
        if not is_placed(sensor_positions(observation, model.space, 1)).any():
            caveats.append("the state or the sensors have no positions, so nothing is localized")
        return caveats

    def require_independent_errors(self, observation: Observation) -> None:
        """For a filter that tapers each sensor's own error, which a full R does not have."""
        if isinstance(observation, GaussianObservation) and np.isfinite(self.half_width):
            _, noise = observation.noise(np.ones(len(observation.positions)), 1)
            if not noise.independent:
                raise Refusal(
                    "it weighs each sensor by its distance, which needs independent errors: "
                    "decorrelated readings would have no position"
                )


# A sample covariance times a taper, computed only where the taper is not zero.

_DENSE_UP_TO = 150  # Sensors; a sparse solver only pays above this.


class TaperedCovariance(NamedTuple):
    """A sparse matrix M, with these `entries` in the places of `pattern`."""

    pattern: Sparse
    entries: Array

    def times(self, right: Array) -> Array:
        """M right."""
        return sparse_times(self.pattern.indptr, self.pattern.indices, self.entries, right)

    def solve(self, right: Array, plus: Noise) -> Array:
        """(M + R)⁻¹ right."""
        starts, columns = self.pattern.indptr, self.pattern.indices
        if len(plus) <= _DENSE_UP_TO or not plus.independent:
            matrix = plus.matrix.copy()
            matrix[np.repeat(np.arange(len(plus)), np.diff(starts)), columns] += self.entries
            return np.ascontiguousarray(np.linalg.inv(matrix) @ right)
        from scipy.sparse import csc_array, diags_array
        from scipy.sparse.linalg import splu

        symmetric = csc_array((self.entries, columns, starts), shape=self.pattern.shape)
        try:
            factors = splu((symmetric + diags_array(plus.covariance)).tocsc())
        except RuntimeError as error:  # SuperLU's word for a singular matrix.
            raise np.linalg.LinAlgError(str(error)) from None
        return np.ascontiguousarray(factors.solve(right))


def tapered_covariance(taper: Sparse, X: Array, Y: Array) -> TaperedCovariance:
    """taper ∘ Xᵀ Y / (N - 1), from the anomalies X (N, n) and Y (N, p)."""
    left, right = X.T.copy(), np.divide(Y.T, len(Y) - 1, order="C")
    entries = tapered_inner_products(taper.indptr, taper.indices, taper.data, left, right)
    return TaperedCovariance(taper, entries)


# The square-root analysis that takes one reading at a time.

_PRODUCTS_IN_A_BLOCK = 5_000_000  # About half a millisecond's work for a thread.


def serial_analysis(prior: Prior, localization: Localization) -> tuple[Array, Array]:
    """The analysis (N, n), and each whitened reading's innovation and variance in turn (2, p)."""
    (S, d), (among, to_tiles) = prior.whitened(), localization.in_turn
    slots = np.full(len(among[0]) - 1, -1)
    slots[prior.sensors] = np.arange(len(d))
    innovations, analysis = d.copy(), np.array(prior.ensemble, float)
    variances, regressors, moves = readings_in_turn(S.T.copy(), innovations, slots, among)

    def move(tiles: slice) -> None:
        move_tiles(analysis, tiles.start, tiles.stop, regressors, moves, slots, to_tiles)

    tiles = len(to_tiles[0]) - 1
    products = prior.members * (to_tiles[2].size + 1)
    in_blocks(move, tiles, max(1, tiles * _PRODUCTS_IN_A_BLOCK // products))
    return analysis, np.array([innovations, variances])
