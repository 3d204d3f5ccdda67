"""What the filters that carry a mean and a covariance share.

They differ only in how they find the *image* of a normal under the model and under the sensors.
The algebra that follows is in `kernels/square_roots.py`, which also says what those arrays hold.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import field
from typing import Annotated, Any, Literal

import numpy as np
from numpy.random import Generator

from filterbench.core.belief import Prediction, sample_belief
from filterbench.core.gaussian import (
    NEEDS_ADDITIVE_ERRORS,
    GaussianObservation,
    normal_error_caveats,
)
from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.core.linear import has_fixed_matrix, stated_start
from filterbench.core.protocols import ChangingNoise, Drifting, LinearGaussian, stated_noise
from filterbench.errors import Refusal
from filterbench.filters.parts.drift import require_true_statements
from filterbench.numerics.arrays import Array
from filterbench.plugins.boundary import replace_failed
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.settings import NonNegative, Range

from . import covariance_form
from .covariance_form import Batch as Batch
from .covariance_form import Updated, with_moments
from .diffuse import with_diffuse_rows
from .inflation import Inflation
from .kernels.square_roots import analysis, forecast
from .moment_smoother import Window, smoothed_moments
from .normals import NoiseRoots, covariance_of, normal_of, root_of_covariance
from .normals import covariance_root as covariance_root
from .prior import normal_innovations

#: What the kernel `analysis` gives.
Analysed = tuple[Array, Array, int, float, float, float]
MOST_VARIABLES = 2000
_SAMPLE = 200


@well_behaved
class MomentFilter(Filter):
    """A normal belief about the columns that may move; parameters stay at their means.

    Where the model does not state its moments, the first ones, and each step's noise covariance
    Q, are those of a sample. Q gains `extra_noise` I, and `inflation` multiplies the analysis sd.
    """

    #: A variance that is added to the diagonal of the model's noise covariance Q.
    extra_noise: NonNegative = 0.0
    #: Multiplies the analysis sd, so the covariance grows by its square.
    inflation: Inflation = 1.0
    #: Each reading revises the steps back to this many readings before it. With `all`, every step
    #: is revised once, after the last reading.
    lag: Annotated[int, Range(0)] | Literal["all"] = 0

    model: Model = field(init=False, repr=False)
    observation: GaussianObservation = field(init=False, repr=False)

    _uses_matrices = False
    advice = "Try more extra_noise or inflation, or an ensemble filter."

    @abstractmethod
    def _image(self, function: Batch, normal: Array, n: int) -> Array:
        """The image of a normal state, of `n` variables, under the function."""

    def check(self, model: Model, observation: Observation) -> None:
        if not isinstance(model, Drifting):
            raise Refusal(
                "a mean and a covariance need a continuous state with a noise-free step: add "
                "drift(ensemble, t) to the model, which is its step without the noise"
            )
        if not isinstance(observation, GaussianObservation):
            raise Refusal(NEEDS_ADDITIVE_ERRORS)
        if (n := len(model.space.positions[model.space.updated])) > MOST_VARIABLES:
            raise Refusal(
                f"its covariance is {n} × {n}, and it takes {MOST_VARIABLES} variables at most"
            )
        if (start := stated_start(model)) and np.isinf(start[1]).any():
            is_plain = self._uses_matrices and observation.has_normal_errors
            if not is_plain or self._has_own_algebra():
                raise Refusal(
                    "a diffuse start (an infinite initial variance) needs kf itself, with normal "
                    "errors: give a large finite variance"
                )
        require_true_statements(model, observation, self._uses_matrices)

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        return normal_error_caveats(observation)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        assert isinstance(observation, GaussianObservation)
        self._take(model, observation)
        space, columns, start = model.space, model.space.updated, stated_start(model)
        if start:
            sample = None if self._is_all_stated else model.initial(_SAMPLE, rng)
            mean, P = start[0][columns], start[1][columns][:, columns]
        else:
            sample = model.initial(max(_SAMPLE, 5 * space.target.size), rng)
            moving = space.wrapping.gathered(sample)[:, columns]
            mean, P, sample = moving.mean(axis=0), _covariance(moving), sample[:_SAMPLE]
        diffuse = np.isposinf(P.diagonal())
        normal = self._first_normal(mean, np.where(np.diag(diffuse), 0, P))
        normal = with_diffuse_rows(normal, np.eye(self._size, normal.shape[1])[diffuse])
        return self._belief(normal, None if self._is_all_stated else sample)

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        before, (noise, sample) = self._normal(belief), self._noise_root(belief, t, rng)
        normal = self._forecast(before, belief, noise, t)
        if self._by_covariances:
            found = self._by_own_algebra(before, normal, belief, sample, noise, reading, t)
        else:
            found = self._belief(normal, sample)
            if _has_any(reading):
                analysed = self._analysis(normal, belief, reading, t)
                found = self._analysed_belief(analysed, sample, found)
        if self.lag and self.lag != "all":
            window = self._window(belief, before, t)
            self._revise(
                found, window.extended(self._normal(found), _has_any(reading), self.lag), t
            )
        return found

    def smooth_series(self, beliefs: Sequence[Belief]) -> list[Belief]:
        """The smoothed belief of every step, by one pass back."""
        moments = smoothed_moments([self._normal(each) for each in beliefs], self._size)
        return [self._revision(moments[:, k], each) for k, each in enumerate(beliefs)]

    def belief_covariance(self, belief: Belief) -> Array | None:
        """(size, size). A column that may not move is uncorrelated with the others."""
        if not {"normal", "covariance"} & belief.memory.keys() or belief.variance is None:
            return None
        whole, moving = np.diag(belief.variance), np.arange(len(belief.variance))
        moving = moving[self.model.space.updated]
        whole[np.ix_(moving, moving)] = covariance_of(self._normal(belief), self._size)
        return whole

    # The two halves of a cycle. `belief` gives the columns that may not move.

    def _forecast(self, normal: Array, belief: Belief, noise: Array, t: int) -> Array:
        image = self._image(self._drift_at(belief, t), normal, self._size)
        return forecast(image, noise, self._linked)

    def _analysis(self, normal: Array, belief: Belief, reading: Array, t: int) -> Analysed:
        h, reading, noise = self._sensors_at(normal, belief, reading, t)
        image = self._image(h, normal, self._size)
        return analysis(normal, self._size, image, noise, reading, self.inflation)

    # The model and the sensors, as functions of the columns that may move.

    def _take(self, model: Model, observation: GaussianObservation) -> None:
        self.model, self.observation, space = model, observation, model.space
        self._size = len(space.positions[space.updated])
        self._linked = self._size if self.lag else 0
        self._by_covariances = self._has_own_algebra()
        self._all_move, self._wraps = self._size == space.size, bool(space.wrapping)
        self._constrains = space.is_bounded or not _is_inherited(model, Model, "constrain")
        self._has_plain_errors = (
            observation.has_normal_errors
            and not observation.reading_wrapping
            and _is_inherited(observation, GaussianObservation, "noise", "align")
        )
        what = f"the noise covariance of {type(model).__name__}"
        self._model_roots = NoiseRoots(what, space.size, space.updated, self.extra_noise)
        what = f"{type(observation).__name__}.error_covariance"
        self._error_roots = NoiseRoots(what, len(observation.positions))
        self._changing_noise, Q = self._noise_of(model)
        self._fixed_root = None if Q is None else self._model_roots.of(Q)
        self._is_all_stated = self._all_move and (Q is not None or bool(self._changing_noise))

    def _noise_of(self, model: Model) -> tuple[Callable[[int], Array] | None, Array | None]:
        """Q as a function of the step, or else a fixed Q. Both are None if it is not stated."""
        if isinstance(model, LinearGaussian) and has_fixed_matrix(model):
            return None, model.linear_form().noise
        if isinstance(model, ChangingNoise):
            return model.noise_covariance_at, None
        return None, stated_noise(model, 1)

    def _noise_root(self, belief: Belief, t: int, rng: Generator) -> tuple[Array, Array | None]:
        """The root of step t's Q, and the sample that stands for what the model does not state."""
        sample = None if self._is_all_stated else belief.memory["sample"]
        if self._changing_noise:
            return self._model_roots.of(self._changing_noise(t)), sample
        if self._fixed_root is not None:
            return self._fixed_root, sample
        assert sample is not None
        space, sample = self.model.space, sample.copy()
        sample[:, space.updated] = belief.ensemble[0, space.updated]
        sample = replace_failed(self.model.step(sample, t, rng))[0]
        Q = _covariance(space.wrapping.gathered(sample)[:, space.updated])
        return root_of_covariance(Q + self.extra_noise * np.eye(len(Q))), sample

    def _states(self, points: Array, belief: Belief) -> Array:
        states = np.repeat(belief.ensemble, len(points), axis=0)
        states[:, self.model.space.updated] = points
        return states

    def _drift_at(self, belief: Belief, t: int) -> Batch:
        model: Any = self.model
        if self._all_move and not self._wraps:
            return lambda points: model.drift(points, t)
        gathered, columns = model.space.wrapping.gathered, model.space.updated
        return lambda points: gathered(model.drift(self._states(points, belief), t))[:, columns]

    def _sensors_at(
        self, normal: Array, belief: Belief, reading: Array, t: int
    ) -> tuple[Batch, Array, Array]:
        """The sensors' function, a reading that may be subtracted from it, and the root of R."""
        sensors, n = self.observation, self._size

        def h(points: Array) -> Array:
            return sensors.predict(points if self._all_move else self._states(points, belief), t)

        if self._has_plain_errors:
            return h, reading, self._error_roots.of(sensors.error_covariance(reading, t), reading)
        points = normal[:1, :n]
        if not sensors.has_normal_errors:  # The law's variance may depend on the spread.
            root = covariance_root(covariance_of(normal, n))
            points = points + np.sqrt(n) * np.concatenate([root, -root])
        expected, y, noise, present = sensors.align(h(points), reading, t)
        (reading, centre), R = np.full((2, len(reading)), np.nan), np.zeros((len(reading),) * 2)
        reading[present], centre[present] = y, expected.mean(axis=0)
        R[np.ix_(present, present)] = noise.matrix
        near = sensors.reading_wrapping.near
        return lambda points: near(h(points), centre), reading, self._error_roots.of(R)

    # Between normals and beliefs.

    def _first_normal(self, mean: Array, P: Array) -> Array:
        padding = (0, self._linked)
        normal = normal_of(mean, root_of_covariance(P))
        return np.pad(normal, (padding, padding)) if self._linked else normal

    def _normal(self, belief: Belief) -> Array:
        """The belief's normal, with the mean that it shows, which may have been constrained."""
        normal = belief.memory.get("normal")
        if normal is not None and belief.ensemble.base is normal:
            return normal
        mean = belief.ensemble[0, self.model.space.updated]
        if normal is None:  # A checkpoint of an earlier release.
            return self._first_normal(mean, belief.memory["covariance"])
        normal = np.array(normal, float, order="C")
        normal[0, : self._size] = mean
        return normal

    def _belief(self, normal: Array, sample: Array | None) -> Belief:
        n, memory = self._size, {"normal": normal}
        state, variance = normal[:1, :n], normal[1, :n]
        if sample is not None:
            space, memory["sample"] = self.model.space, sample
            gathered = space.wrapping.gathered(sample)
            state, variance = gathered.mean(axis=0)[None], gathered.var(axis=0)
            state[0, space.updated], variance[space.updated] = normal[:2, :n]
        if self._constrains:
            state = self.model.constrain(state)
        return sample_belief(state, variance=variance, memory=memory)

    def _analysed_belief(self, analysed: Analysed, sample: Array | None, prior: Belief) -> Belief:
        normal, predicted, _, evidence, mean, square = analysed
        own = vars(belief := self._belief(normal, sample))
        own["forecast"], own["prediction"] = prior, Prediction(predicted[0], predicted[1])
        own["diagnostics"] = {
            "log_evidence": evidence,
            "innovation_mean": mean,
            "innovation_variance_ratio": square,
        }
        return belief

    def _revision(self, moments: Array, belief: Belief) -> Belief:
        """The belief with this mean and variance (2, n) in the columns that may move."""
        state, variance = moments[:1], moments[1]
        if not self._all_move:
            assert belief.variance is not None
            state, variance = self._states(state, belief), belief.variance.copy()
            variance[self.model.space.updated] = moments[1]
        state = self.model.constrain(state) if self._constrains else state
        return sample_belief(state, variance=variance)

    # Smoothing with a fixed lag.

    def _window(self, belief: Belief, normal: Array, t: int) -> Window:
        if "covariances" not in (memory := belief.memory):
            return Window.of(memory, normal)
        # A checkpoint of `kf` from an earlier release, whose model was the same at every step.
        noise = self._noise_root(belief, t, np.random.default_rng(0))[0]
        (first, *others) = zip(memory["means"], memory["covariances"], strict=True)
        normals = [self._first_normal(*first)]
        for x, P in others:
            prior = self._forecast(normals[-1], belief, noise, t)
            normals.append(with_moments(prior, x, P))
        return Window(normals, memory["was_read"].tolist())

    def _revise(self, new: Belief, window: Window, t: int) -> None:
        """Give the new belief its window, and after a reading its revisions."""
        own = vars(new)
        own["memory"] = {**new.memory, **window.memory()}
        if window.was_read[-1]:
            moments, past = smoothed_moments(window.normals, self._size), len(window.normals) - 1
            own["revised"] = {t - past + k: self._revision(moments[:, k], new) for k in range(past)}

    # The same algebra in covariances. A cycle uses it only if a subclass has replaced it.

    def predict(self, x: Array, P: Array, f: Batch, Q: Array) -> tuple[Array, Array]:
        """The forecast's mean (n,) and covariance (n, n)."""
        return covariance_form.predicted(self._image, x, P, f, Q)

    def update(self, x: Array, P: Array, h: Batch, R: Array, y: Array) -> Updated:
        """The analysis `x` and `P`, and the innovation `y` with its covariance `S`."""
        return covariance_form.updated(self._image, x, P, h, R, y)

    def _has_own_algebra(self) -> bool:
        return not _is_inherited(self, MomentFilter, "predict", "update")

    def _by_own_algebra(
        self,
        before: Array,
        linked: Array,
        belief: Belief,
        sample: Array | None,
        noise: Array,
        reading: Array,
        t: int,
    ) -> Belief:
        """A cycle by `predict` and `update`. The built-in forecast, `linked`, serves a smoother."""
        n, f = self._size, self._drift_at(belief, t)
        x, P = self.predict(before[0, :n].copy(), covariance_of(before, n), f, noise.T @ noise)
        prior = self._belief(normal := with_moments(linked, x, P), sample)
        if not _has_any(reading):
            return prior
        h, reading, root = self._sensors_at(normal, belief, reading, t)
        # In units of their own errors, readings of any scale invert alike.
        root = root[:, seen := ~np.isnan(reading)]
        sd = np.where(root.any(axis=0), np.linalg.norm(root, axis=0), 1)
        R = (root / sd).T @ (root / sd)
        found = self.update(x, P, lambda points: h(points)[:, seen] / sd, R, reading[seen] / sd)
        predicted = np.full((2, len(reading)), np.nan)
        predicted[:, seen] = reading[seen] - found.y * sd, np.diag(found.S) * sd**2
        evidence, mean, square = normal_innovations(found.y, found.S, sd).values()
        normal = with_moments(linked, found.x, self.inflation**2 * found.P)
        analysed = normal, predicted, len(sd), evidence, mean, square
        return self._analysed_belief(analysed, sample, prior)


def _has_any(reading: Array) -> bool:
    """Whether some sensor reports. The first one usually says so at once."""
    return bool(len(reading) and reading[0] == reading[0]) or not np.isnan(reading).all()


def _is_inherited(part: object, base: type, *methods: str) -> bool:
    """Whether these methods of the object are those of `base`."""
    return all(
        getattr(getattr(part, name), "__func__", None) is getattr(base, name) for name in methods
    )


def _covariance(sample: Array) -> Array:
    return np.atleast_2d(np.cov(sample, rowvar=False))
