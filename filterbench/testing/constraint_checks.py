"""What a model's `constrain` may do."""

import numpy as np

from ..core.arrays import Array
from ..core.interfaces import Model
from .budget import Budget
from .evidence import ROUNDING, differ, some_columns
from .findings import Fault
from .states import Specimen, column_name, deviations

_PROBED_COLUMNS = 8  # Of each field.
# How far a value is pushed, each way, in units of its usual size.
_PUSHES = np.outer([1, -1], 2.0 ** np.arange(-2, 13)).ravel()
_NUDGE = 0.01  # In the same units.
_SLOPE_SLACK = 0.1
_MOSTLY = 0.9  # A nudge may happen to cross the cut.


def constrain(specimen: Specimen, budget: Budget) -> str:
    model, states = specimen.model(), specimen.states
    space, valid = model.space, model.constrain(states.copy())
    moved = differ(states + deviations(space, valid, states), states)
    if moved.any():
        member, column = np.argwhere(moved)[0]
        raise Fault(
            f"it moves {column_name(space, column)} from {states[member, column]:.6g} to "
            f"{valid[member, column]:.6g} in a state that the model itself made; leave valid "
            "states alone, and end initial and step with self.constrain(...)"
        )
    columns = [
        space[name].start + int(column)
        for name, field in space.fields.items()
        for column in some_columns(field.size, _PROBED_COLUMNS)
    ]
    for turn in budget.paced(len(columns), "probes"):
        column = columns[turn]
        if not space.wrapping.periods[column] and (period := _period(model, states, column)):
            raise Fault(
                f"it wraps {column_name(space, column)}, whose Field declares no period, so means "
                f"and scores go wrong at the cut; give the Field period={period:.7g}"
            )
    return "it leaves valid states alone, and wraps no value that lacks a period"


def _period(model: Model, states: Array, column: int) -> float:
    """The period by which `constrain` wraps a column, or 0.

    Past a cut the result follows the value one for one. Past a bound it stays, or turns back.
    """
    usual, size = states[0, column], abs(states[:, column]).max() or 1.0

    def constrained(values: Array) -> Array:
        probes = states[:1].repeat(len(values), axis=0)
        probes[:, column] = values
        return model.constrain(probes)[:, column]

    pushed = usual + size * _PUSHES
    results = constrained(pushed)
    is_moved = abs(results - pushed) > ROUNDING * np.maximum(abs(pushed), size)
    if not is_moved.any():
        return 0.0
    slopes = (constrained(pushed + _NUDGE * size) - results) / (_NUDGE * size)
    if np.mean(abs(slopes[is_moved] - 1) < _SLOPE_SLACK) < _MOSTLY:
        return 0.0
    shift = min((pushed - results)[is_moved], key=abs)
    comes_back = abs(constrained(np.array([usual + shift]))[0] - usual) < _NUDGE * abs(shift)
    return float(abs(shift)) if comes_back else 0.0
