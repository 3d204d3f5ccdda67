"""Whether what a plugin states of itself is true of what it does.

A subclass that changes `step` or `predict` still inherits the `drift` and the matrices of its base.
"""

import numpy as np

from .arrays import Array
from .errors import Refusal
from .interfaces import Model, Observation
from .isolation import is_foreign, isolated, seeded_globals
from .protocols import Drifting, LinearGaussian, LinearSensors

_MEMBERS = 200
_ROUNDING = 1e-5  # Of float32, with room to spare.
# In sds of the step's noise. A drift written for this very step may be a little off its mean.
_INHERITED_SDS, _OWN_SDS = 6 / _MEMBERS**0.5, 4.0


def require_true_statements(model: Model, observation: Observation, matrices: bool) -> None:
    """Refuse a `drift`, and with `matrices` a linear form or operator, that the plugin belies."""
    if not is_foreign(model) and not is_foreign(observation):
        return
    model, observation = parts = isolated((model, observation))
    with np.errstate(all="ignore"), seeded_globals(rng := np.random.default_rng(0), parts):
        states, name = model.initial(2, rng), type(model).__name__
        if is_foreign(model) and isinstance(model, Drifting):
            drifted = model.drift(states, 1)
            stepped = model.step(np.repeat(states[:1], _MEMBERS, axis=0), 1, rng)
            valid = model.space.confined(drifted[0])
            misses = (model.space.wrapping.near(stepped, valid) - valid)[:, model.space.updated]
            is_own = is_written_for(model, "drift", "step") or model.space.is_bounded
            room = (_OWN_SDS if is_own else _INHERITED_SDS) * misses.std(axis=0)
            if (
                abs(misses.mean(axis=0)) > room + _ROUNDING * abs(valid[model.space.updated])
            ).any():
                raise Refusal(f"{name}.drift is not its step without the noise; write one that is")
            if matrices and isinstance(model, LinearGaussian):
                _require_matrix(
                    drifted, states, model.linear_form().transition, f"{name}.linear_form"
                )
        H = observation.linear_operator() if isinstance(observation, LinearSensors) else None
        if matrices and H is not None:
            what = f"{type(observation).__name__}.linear_operator"
            _require_matrix(observation.predict(states, 1), states, H, what)


def is_written_for(part: object, method: str, other: str) -> bool:
    """Whether `method` is at least as new as `other`, and so not inherited past a change to it."""
    return _definer(part, method) <= _definer(part, other)


def _definer(part: object, method: str) -> int:
    return next((k for k, base in enumerate(type(part).__mro__) if method in vars(base)), 0)


def _require_matrix(found: Array, states: Array, matrix: Array, what: str) -> None:
    matrix = np.asarray(matrix, float)
    if (abs(found - states @ matrix.T) > _ROUNDING * (abs(states) @ abs(matrix.T))).any():
        raise Refusal(f"{what} gives a matrix that is not what the class does")
