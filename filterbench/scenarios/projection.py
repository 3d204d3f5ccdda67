"""How a truth with other variables is seen in the columns of the filters' model."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.arrays import Array, Indices
from ..core.errors import SettingError
from ..core.interfaces import Model
from ..core.protocols import Projecting

#: From the truth's states (times, its size) to the model's (times, size).
Projection = Callable[[Array], Array]


def projection(truth: Model, model: Model) -> Projection:
    """The truth's own, or else the one that matches fields by name."""
    theirs, ours = truth.space, model.space
    if isinstance(truth, Projecting) and type(truth) is not type(model):
        return partial(truth.project_states, space=ours)
    columns = np.full(ours.size, -1)
    for name, field in ours.fields.items():
        if name in theirs.fields and theirs.fields[name].size == field.size:
            columns[ours[name]] = np.arange(theirs.size)[theirs[name]]
    if columns.min() < 0 and theirs.size == ours.size:
        columns = np.arange(ours.size)  # The same columns under other names.
    if columns[0] < 0:
        raise SettingError(
            "truth",
            f"has {theirs.size} state variables and the model {ours.size}, and no field "
            f"{ours.target.name!r} of size {ours.target.size}: set sizes under `model`, for both, "
            "or add project_states(states, space) to the truth's model",
        )
    return partial(_picked, columns)


def _picked(columns: Indices, states: Array) -> Array:
    return np.where(columns < 0, np.nan, states[:, columns])
