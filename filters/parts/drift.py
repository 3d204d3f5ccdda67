"""A model's step without its noise, and the derivative of that step."""

import numpy as np

from filterbench.core.interfaces import Model, Observation
from filterbench.core.linear import stated_maps, typical_states
from filterbench.core.protocols import Drifting, TangentLinear
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import declared, is_written_for
from filterbench.plugins.isolation import isolated, seeded_globals
from filterbench.plugins.stopwatch import uncounted


def require_drift(model: Model, observation: Observation, reason: str) -> None:
    """`reason` is the start of a sentence, which goes on with "needs"."""
    if not isinstance(model, Drifting):
        raise Refusal(
            f"{reason} needs a continuous state with a noise-free step: add drift(ensemble, t) to "
            "the model, which is its step without the noise"
        )
    require_true_statements(model, observation, matrices=False)


def linearised_step(
    model: Model, state: Array, directions: Array, t: int, difference: float
) -> tuple[Array, Array]:
    """The drift of a state (size,), and its derivative along the `directions` (k, size).

    A model with no `tangent` of its own is stepped from `difference` times each direction.
    """
    assert isinstance(model, Drifting)
    if isinstance(model, TangentLinear) and is_written_for(model, "tangent", "drift"):
        return model.drift(state[None], t)[0], model.tangent(state, directions, t)
    moved = model.drift(np.vstack([state, state + difference * directions]), t)
    return moved[0], (model.space.wrapping.near(moved[1:], moved[0]) - moved[0]) / difference


# Whether what a model or an observation states of itself is true of what it does.
#
# A subclass that changes `step` or `predict` still inherits the `drift` and the matrices of its
# base.

_MEMBERS = 200
_ROUNDING = 1e-5  # Of float32, with room to spare.
# In sds of the step's noise. A drift written for this very step may be a little off its mean.
_INHERITED_SDS, _OWN_SDS = 6 / _MEMBERS**0.5, 4.0


def require_true_statements(model: Model, observation: Observation, matrices: bool) -> None:
    """Refuse a `drift`, and with `matrices` a stated matrix, that is not true."""
    is_affine_current = _is_vouched_for(observation, "affine_maps", "predict")
    if not (
        _is_drift_vouched_for(model) and is_operator_vouched_for(observation) and is_affine_current
    ):
        uncounted(_try_statements, model, observation, matrices)


def is_operator_vouched_for(observation: Observation) -> bool:
    """Whether its `linear_operator`, if any, is declared to be all that `predict` does."""
    return _is_vouched_for(observation, "linear_operator", "predict")


def _is_drift_vouched_for(model: Model) -> bool:
    is_form_current = all(
        _is_vouched_for(model, s, "drift") for s in ("linear_form", "affine_maps")
    )
    return is_form_current and _is_vouched_for(model, "drift", "step")


def _is_vouched_for(part: object, statement: str, method: str) -> bool:
    is_current = not hasattr(part, statement) or is_written_for(part, statement, method)
    return is_current and "valid_results" in declared(part)


def _try_statements(model: Model, observation: Observation, matrices: bool) -> None:
    model, observation = parts = isolated((model, observation))
    with np.errstate(all="ignore"), seeded_globals(rng := np.random.default_rng(0), parts):
        states, name = typical_states(model, 2, rng), type(model).__name__
        if isinstance(model, Drifting) and not _is_drift_vouched_for(model):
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
            if matrices:
                _require_matrix(model, drifted, states, "linear_form")
        if matrices:
            _require_matrix(observation, observation.predict(states, 1), states, "linear_operator")


def _require_matrix(part: Model | Observation, found: Array, states: Array, fixed: str) -> None:
    if (maps := stated_maps(part, 1, 1)) is None:
        return
    matrix, offset = maps.matrix[0], maps.offset[0]
    room = _ROUNDING * (abs(states) @ abs(matrix.T) + abs(offset))
    if (abs(found - states @ matrix.T - offset) > room).any():
        what = f"{type(part).__name__}.{fixed if hasattr(part, fixed) else 'affine_maps'}"
        raise Refusal(f"{what} gives a matrix that is not what the class does")
