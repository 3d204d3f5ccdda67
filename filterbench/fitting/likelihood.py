"""A filter's log likelihood of the readings, as a function of the parameters."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.random import SFC64, Generator

from ..core.interfaces import Filter, Model, Observation
from ..core.loop import Assimilation
from ..errors import InputError, Refusal
from ..numerics.arrays import Array
from ..plugins.isolation import is_stateless, isolated, seeded_globals
from ..plugins.registry import create, name_of
from ..plugins.settings import rebuilt
from ..plugins.tunable import axes_of
from .parameters import Parameters

#: From the parameters by name to the model, the sensors and the readings (steps, sensors).
Given = Callable[[dict[str, float]], tuple[Model, Observation, Array]]
_BLOW_UPS = (ArithmeticError, np.linalg.LinAlgError)
_IMPOSSIBLE = -1e200  # A particle filter gives less than this where no particle fits a reading.


def default_filter(model: Model, observation: Observation) -> Filter:
    """The one whose likelihood is exact, or else one whose likelihood is unbiased."""
    from ..scores.posterior import why_not_exact

    method: Filter = create(
        "filter", {"name": "bootstrap_pf" if why_not_exact(model, observation) else "kf"}
    )
    return method


def unbiased(method: Filter) -> tuple[Filter, list[str]]:
    """The filter without the noise that parts its particles, and the settings that gave some.

    That noise is of a model that the user did not write. Smoothing would only cost time.
    """
    noisy = [name for name, axis in axes_of(type(method)).items() if axis.purpose == "diversity"]
    off = {name: 0 for name in (*noisy, "lag") if getattr(method, name, 0) != 0}
    return rebuilt(method, **off) if off else method, [n for n in noisy if getattr(method, n, 0)]


@dataclass(frozen=True)
class Likelihood:
    given: Given
    method: Filter
    parameters: Parameters

    @contextmanager
    def started(
        self, free: Array, seed: int
    ) -> Iterator[tuple[Assimilation, Model, Observation, Array]]:
        """The filter at step 0, with the parameters of these coordinates."""
        model, observation, readings = self.given(
            self.parameters.named(self.parameters.values(free))
        )
        parts, rng = (self.method, model, observation), Generator(SFC64(seed))
        parts = parts if is_stateless(self.method) else isolated(parts)
        with np.errstate(all="ignore"), seeded_globals(rng.spawn(1)[0], parts):
            cycles = Assimilation(*parts, rng, len(readings), timed=False, checked=True)
            yield cycles, *parts[1:], readings

    def evaluate(self, free: Array, seed: int) -> float:
        """What goes wrong is raised."""
        with self.started(free, seed) as (cycles, _, _, readings):
            if found := cycles.in_one_pass(readings):
                return found.log_evidence
            terms = [cycles.advance(each).diagnostics.get("log_evidence") for each in readings]
        given = [term for term in terms if term is not None]
        if not given:
            raise Refusal(
                f"{name_of(self.method)} gives no likelihood. Use kf, ekf, ukf or bootstrap_pf"
            )
        return math.fsum(given) if np.isfinite(given).all() else -math.inf

    def __call__(self, free: Array, seed: int) -> float:
        """It is -inf for parameters that the model refuses, or with which the filter blows up."""
        try:
            value = self.evaluate(free, seed)
        except (ValueError, *_BLOW_UPS):
            return -math.inf
        return value if _IMPOSSIBLE < value < math.inf else -math.inf

    def at_start(self, seeds: range) -> Array:
        """Here nothing may go wrong, since it would be a fault of the model and not of a guess."""
        try:
            values = np.array(
                [self.evaluate(self.parameters.free(self.parameters.start), s) for s in seeds]
            )
        except _BLOW_UPS as error:
            raise InputError(f"the filter blows up at the start ({error}): try another") from None
        if not (is_possible := (values > _IMPOSSIBLE) & np.isfinite(values)).any():
            raise InputError(
                "the readings are impossible at the start, by this filter: try another start, "
                "or more particles"
            )
        return np.where(is_possible, values, -np.inf)


def curvature_steps(
    function: Callable[[Array], Array], centre: Array, first: Array, fall: float
) -> tuple[Array, Array]:
    """For each coordinate, a step that lowers a log density by about `fall`, and the sd it implies.

    `function` takes points (k, parameters). The sd is NaN if no step within 16 `first` does.
    """
    size, steps, sds = len(centre), first / 16, np.full(len(centre), np.nan)
    peak = function(centre[None])[0]
    for _ in range(14):
        if not len(open_ := np.flatnonzero(np.isnan(sds) & (steps <= 16 * first))):
            break
        moves = (np.eye(size) * steps)[open_]
        falls = peak - function(centre + np.vstack([moves, -moves])).reshape(2, -1).mean(axis=0)
        fits = (falls > fall / 3) & (falls < 3 * fall)
        sds[open_[fits]] = steps[open_[fits]] / np.sqrt(2 * falls[fits])
        factors = np.sqrt(fall / falls.clip(fall / 16, 100 * fall))
        steps[open_] *= np.where(fits, 1, factors)
    return steps, sds
