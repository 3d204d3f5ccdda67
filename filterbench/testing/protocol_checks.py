"""Whether what a model states about its step is true of that step."""

from collections.abc import Callable

import numpy as np
from numpy.random import default_rng

from ..core.arrays import Array, as_floats, shaped
from ..core.interfaces import Model
from ..core.protocols import AdditiveNoise, Drifting, LinearGaussian, TangentLinear
from ..core.space import StateSpace
from .budget import Budget
from .calls import member_counts
from .evidence import (
    LEAST_DRAWS,
    MOST_DRAWS,
    ROUNDING,
    covariance_mismatch,
    differ,
    off_centre,
    some_columns,
)
from .findings import Fault, Skip
from .states import Specimen, T, column_name, deviations

_DRIFT_DRAWS, _LEAST_DRIFT_DRAWS = 400, 50
# Steps of the central differences, in sds of each variable. A chaotic or kinked drift needs a small
# one and a drift in float32 a large one, so a tangent has to agree with only one of them.
_DIFFERENCE_STEPS = (1e-5, 1e-7, 1e-3, 1e-2)
_TANGENT_SLACK = 1e-3  # Of the variable's largest slope.
_CLEAR_SDS = 6  # A noise is cut by a bound or a period that is nearer than this.


def _far_states(specimen: Specimen) -> Array:
    """The smallest and the largest state. A wrong rule shows most in one of them."""
    states = specimen.states
    sizes = np.nansum((states / abs(states).max(axis=0)) ** 2, axis=1)
    return states[[sizes.argmax(), sizes.argmin()]]


def _stepper(model: Model, state: Array) -> Callable[[int], Array]:
    rng = default_rng(0)
    return lambda count: model.step(state[None].repeat(count, axis=0), T, rng)


def _errors(
    space: StateSpace,
    draw: Callable[[int], Array],
    centre: Array,
    budget: Budget,
    counts: tuple[int, int] = (MOST_DRAWS, LEAST_DRAWS),
) -> Array:
    """Draws less their supposed centre, in `some_columns`."""
    columns = some_columns(space.size)
    return budget.gathered(
        lambda count: deviations(space, draw(count), centre)[:, columns], *counts, "draws"
    )


def drift(specimen: Specimen, budget: Budget) -> str:
    model = specimen.model()
    if not isinstance(model, Drifting):
        raise Skip("it has no drift(ensemble, t)")
    space, states = model.space, _far_states(specimen)
    columns, sizes = some_columns(space.size), abs(specimen.states).max(axis=0)
    for state, part in zip(states, (0.5, 1.0), strict=True):
        centre = space.confined(model.drift(state[None].copy(), T))[0]
        counts = _DRIFT_DRAWS, _LEAST_DRIFT_DRAWS
        errors = _errors(space, _stepper(model, state), centre, budget.share(part), counts)
        if len(wrong := np.flatnonzero(off_centre(errors, ROUNDING * sizes[columns]))):
            column, own = columns[wrong[0]], errors[:, wrong[0]]
            raise Fault(
                f"from {column_name(space, column)} = {state[column]:.6g}, drift gives "
                f"{centre[column]:.6g} and step {centre[column] + own.mean():.6g} ± "
                f"{own.std():.2g}; return the next state without its noise, and not dx/dt"
            )
    return "it lies within the scatter of step"


def tangent(specimen: Specimen, budget: Budget) -> str:
    model = specimen.model()
    if not isinstance(model, TangentLinear):
        raise Skip("it has no tangent(state, directions, t)")
    if not isinstance(model, Drifting):
        raise Fault("it is the derivative of drift(ensemble, t), which the model lacks; add that")
    space, states = model.space, specimen.states
    sd, sizes = space.wrapping.gathered(states).std(axis=0), abs(states).max(axis=0)
    scale = np.where(sd > ROUNDING * sizes, sd, np.where(sizes > 0, sizes, 1))
    directions = np.zeros((member_counts(space.size)[-1], space.size))
    directions[:, space.updated] = default_rng(0).normal(0, scale, directions.shape)[
        :, space.updated
    ]
    for turn in budget.paced(len(far := _far_states(specimen)), "states"):
        stated = model.tangent(far[turn].copy(), directions.copy(), T)
        stated = shaped(stated, directions.shape, "the result of tangent", "directions, size")
        found = np.array(
            [_slopes(model, space, far[turn], directions, step) for step in _DIFFERENCE_STEPS]
        )
        slack = _TANGENT_SLACK * abs(found).max(axis=1, keepdims=True) + ROUNDING * scale
        agrees = (abs(stated - found) <= slack).any(axis=0)
        if len(wrong := np.argwhere(~agrees)):
            row, column = wrong[0]
            raise Fault(
                f"for {column_name(space, column)}, tangent gives the slope "
                f"{stated[row, column]:.6g} and differences of drift {found[0, row, column]:.6g}; "
                "differentiate the whole of drift, and not dx/dt, and return directions @ J.T"
            )
    return f"it agrees with differences of drift, along {len(directions)} directions at 2 states"


def _slopes(
    model: Drifting, space: StateSpace, state: Array, directions: Array, step: float
) -> Array:
    """Central differences, from one call, so that an adaptive solver treats both sides alike."""
    ends = model.drift(state + step * np.concatenate([directions, -directions]), T)
    return deviations(space, *np.split(ends, 2)) / (2 * step)


def additive_noise(specimen: Specimen, budget: Budget) -> str:
    model = specimen.model()
    if not isinstance(model, AdditiveNoise) or not isinstance(model, Drifting):
        raise Skip("it has no drift with an additive_noise_covariance()")
    size, state = model.space.size, _far_states(specimen)[0]
    stated = as_floats(model.additive_noise_covariance(), "additive_noise_covariance")
    if stated.shape not in ((size,), (size, size)):
        raise Fault(f"it must have the shape ({size},) or ({size}, {size}), not {stated.shape}")
    centre = model.drift(state[None].copy(), T)[0]
    draws = _compare(model.space, _stepper(model, state), centre, stated, "step - drift", budget)
    return f"it is the covariance of step - drift, in {draws} draws"


def linear_form(specimen: Specimen, budget: Budget) -> str:
    model = specimen.model()
    if not isinstance(model, LinearGaussian):
        raise Skip("it has no linear_form()")
    space, states, rng = model.space, specimen.states, default_rng(0)
    given_mean, *matrices = model.linear_form()
    mean = shaped(given_mean, (space.size,), "the form's mean", "size")
    covariance, transition, noise = (
        shaped(matrix, (space.size, space.size), f"the form's {name}", "size, size")
        for name, matrix in zip(("covariance", "transition", "noise"), matrices, strict=True)
    )
    if isinstance(model, Drifting) and differ(states @ transition.T, model.drift(states, T)).any():
        raise Fault(
            "drift is not ensemble @ transition.T; the matrix acts on a column, so it may need "
            "transposing"
        )
    state, half = _far_states(specimen)[0], budget.share(0.5)
    _compare(space, lambda n: model.initial(n, rng), mean, covariance, "initial - mean", half)
    what = "step - transition @ state"
    draws = _compare(space, _stepper(model, state), transition @ state, noise, what, budget)
    return f"it is the law of initial and of step, in {draws} draws"


def _compare(
    space: StateSpace,
    draw: Callable[[int], Array],
    centre: Array,
    stated: Array,
    what: str,
    budget: Budget,
) -> int:
    """Fail unless the draws have this centre and covariance. Gives their number."""
    columns = some_columns(space.size)
    stated = np.diag(stated[columns]) if stated.ndim == 1 else stated[np.ix_(columns, columns)]
    if not (np.diag(stated) >= 0).all() or differ(stated, stated.T).any():
        raise Fault("a covariance must be symmetric, with no variance below 0")
    errors, sd = _errors(space, draw, centre, budget), np.sqrt(np.diag(stated))
    periods = space.wrapping.periods
    room = np.where(periods, periods / 2, np.minimum(centre - space.lower, space.upper - centre))
    is_clear = room[columns] >= _CLEAR_SDS * sd
    if not is_clear.any():
        raise Skip("the bounds cut the noise of every variable, so its covariance cannot be seen")
    is_exact = sd <= ROUNDING * abs(centre[columns])
    largest = abs(errors).max(axis=0)
    slack = _CLEAR_SDS * sd + ROUNDING * (abs(centre[columns]) + ROUNDING * abs(centre).max())
    if len(wrong := np.flatnonzero(is_clear & is_exact & (largest > slack))):
        raise Fault(
            f"{what} reaches {largest[wrong[0]]:.3g} in {column_name(space, columns[wrong[0]])}, "
            "where no noise is stated; state the variance of the noise that is drawn"
        )
    noisy = np.flatnonzero(is_clear & ~is_exact)
    if len(noisy) and (found := covariance_mismatch(errors[:, noisy], stated[noisy][:, noisy])):
        raise Fault(
            f"in {column_name(space, columns[noisy[found.column]])}, {what} has {found.what}; "
            "state the law that is drawn from, with variances and not sds"
        )
    return len(errors)
