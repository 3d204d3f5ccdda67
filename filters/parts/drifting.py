"""A model's step without its noise, and the derivative of that step."""

import numpy as np

from filterbench.core.agreement import require_true_statements
from filterbench.core.arrays import Array
from filterbench.core.declarations import is_written_for
from filterbench.core.errors import Refusal
from filterbench.core.interfaces import Model, Observation
from filterbench.core.protocols import Drifting, TangentLinear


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
