"""What a model or an observation states of its matrices and its start, by whichever protocol."""

import numpy as np
from numpy.random import Generator

from ..errors import BrokenContract, Refusal
from ..numerics.arrays import Array, as_floats
from ..plugins.declarations import is_written_for
from .interfaces import Model, Observation
from .protocols import AffineMaps, LinearGaussian, LinearSensors, NormalStart


def stated_start(model: Model) -> tuple[Array, Array] | None:
    """The mean (size,) and covariance (size, size) at time 0, if the model states them."""
    if isinstance(model, LinearGaussian):
        moments: tuple[Array, Array] | None = model.linear_form()[:2]
    else:
        moments = model.initial_moments() if isinstance(model, NormalStart) else None
    return moments and (np.asarray(moments[0], float), np.asarray(moments[1], float))


def typical_states(model: Model, members: int, rng: Generator) -> Array:
    """States (members, size) to try a method on: a sample of the start, unless that is diffuse."""
    try:
        return model.initial(members, rng)
    except Refusal:
        if not (start := stated_start(model)):
            raise
    sd = np.sqrt(np.nan_to_num(start[1].diagonal(), posinf=1))
    return np.asarray(start[0] + sd * rng.standard_normal((members, len(sd))))


def has_fixed_matrix(part: Model | Observation) -> bool:
    """Whether it states one matrix for all steps, and no `affine_maps` was written since."""
    fixed = "linear_form" if isinstance(part, Model) else "linear_operator"
    if hasattr(part, "affine_maps") and not is_written_for(part, fixed, "affine_maps"):
        return False
    return hasattr(part, fixed) and getattr(part, fixed)() is not None


def stated_maps(part: Model | Observation, first: int, count: int) -> AffineMaps | None:
    """Its maps of these steps, as checked copies; None where it is not affine.

    Sensors that state only their `linear_operator` have no `noise`: its first axis is empty.
    """
    is_model = isinstance(part, Model)
    size = part.space.size if isinstance(part, Model) else part.model.space.size
    outputs = size if isinstance(part, Model) else len(part.positions)
    fixed, maps = "linear_form" if is_model else "linear_operator", None
    # A fixed matrix that was written after `affine_maps` takes its place.
    is_replaced = hasattr(part, fixed) and not is_written_for(part, "affine_maps", fixed)
    if hasattr(part, "affine_maps") and not is_replaced:
        maps, source = part.affine_maps(first, count), "affine_maps"
    if maps is None and isinstance(part, LinearGaussian):
        form, source = part.linear_form(), fixed
        maps = [form.transition], np.zeros((1, size)), [form.noise]
    if (
        maps is None
        and isinstance(part, LinearSensors)
        and (H := part.linear_operator()) is not None
    ):
        maps, source = ([H], np.zeros((1, outputs)), np.empty((0, outputs, outputs))), fixed
    if maps is None:
        return None
    what = f"{type(part).__name__}.{source}"
    found = AffineMaps(*(as_floats(each, f"the result of {what}") for each in maps))
    shapes = (outputs, size), (outputs,), (outputs, outputs)
    for name, values, shape in zip(found._fields, found, shapes, strict=True):
        is_absent = name == "noise" and source == "linear_operator"
        if not is_absent and values.shape not in ((1, *shape), (count, *shape)):
            raise BrokenContract(
                f"the {name} of {what} must have the shape {shape}, once or for each of the "
                f"{count} steps, not {values.shape}"
            )
    return found
