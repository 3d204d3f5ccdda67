"""What every model has to keep to."""

from collections.abc import Callable

import numpy as np
from numpy.random import default_rng

from ..core.interfaces import Model
from ..core.protocols import Drifting, LinearGaussian, TangentLinear, stated_noise
from ..core.space import StateSpace
from ..errors import Refusal, where_raised
from ..numerics.arrays import Array, shaped
from ..plugins.boundary import guards_lifted
from ..plugins.registry import create, registered
from . import declaration_checks, harness
from .harness import Budget, Call, Fault, Skip, member_counts, remark
from .statistics import (
    LEAST_DRAWS,
    LEAST_PAIRS,
    MOST_DRAWS,
    ROUNDING,
    covariance_mismatch,
    differ,
    leaning,
    off_centre,
    some_columns,
)
from .subjects import Bounded, ModelUnderTest, T, affine_map_at, column_name, deviations

_MOST_PAIRS = 400
_GROUP = 4  # Members in each call that looks for shared noise.
# A share of the states' spread. An adaptive solver that takes all members at once couples them this
# much.
_SOLVER_SLACK = 0.01
_JITTER = 0.01
_FREE_STEPS, _BOUNDED_STEPS = 200, 30  # The first is the length of a twin experiment by default.
_WILD_SCALES = 1e3


def _calls(model: Model, ensemble: Array) -> dict[str, Call]:
    found = {
        "initial": Call(model.initial, (len(ensemble),), draws=True),
        "step": Call(model.step, (ensemble, T), draws=True),
        "constrain": Call(model.constrain, (ensemble,)),
        "jitter": Call(model.jitter, (ensemble, _JITTER), draws=True),
    }
    if isinstance(model, Drifting):
        found["drift"] = Call(model.drift, (ensemble, T))
    return found


def _many(subject: ModelUnderTest) -> Array:
    return subject.ensemble(harness.member_counts(subject.model().space.size)[-1])


def shapes(subject: ModelUnderTest, budget: Budget) -> str:
    model = subject.model()
    if not isinstance(getattr(model, "space", None), StateSpace):
        raise Fault("it has no space; in prepare, set self.space = StateSpace(Field(name, size))")
    counts = harness.member_counts(model.space.size)
    for turn in budget.paced(len(counts), "ensembles"):
        shape = (counts[turn], model.space.size)
        tried = _calls(model, model.initial(counts[turn], default_rng(0)))
        for name, call in tried.items():
            result = shaped(call(), shape, f"the result of {name}", "members, size")
            if not np.isfinite(result).all():
                raise Fault(
                    f"{name} gives NaN or infinity for an ensemble of {len(result)} from the "
                    "prior; look for a division by zero, or a root or logarithm below zero"
                )
    detail = f"finite arrays (members, {model.space.size}) for 1, 2 and {counts[-1]} members"
    return detail + harness.conversions(tried, budget)


def inputs_unchanged(subject: ModelUnderTest, budget: Budget) -> str:
    tried = _calls(subject.model(), _many(subject))
    return harness.inputs_unchanged({k: v for k, v in tried.items() if k != "initial"}, budget)


def declarations(subject: ModelUnderTest, budget: Budget) -> str:
    model, ensemble = subject.model(), _many(subject)
    tried = _calls(model, ensemble)
    return declaration_checks.of_calls(model, tried, dict.fromkeys(tried, ensemble.shape), budget)


def determinism(subject: ModelUnderTest, budget: Budget) -> str:
    model, ensemble = subject.model(), _many(subject)
    for_run = Call(lambda rng: model.for_run(rng).initial(1, rng), (), draws=True)
    detail = harness.determinism(_calls(model, ensemble) | {"for_run": for_run}, budget)
    copies = ensemble[:1].repeat(len(ensemble), axis=0)
    harness.require_seed_matters("step", lambda rng: model.step(copies.copy(), T, rng))
    return detail


def separate_rows(subject: ModelUnderTest, budget: Budget) -> str:
    """One member is stepped twice with the same seed, among different neighbours."""
    model, states = subject.model(), subject.states
    spread = model.space.wrapping.gathered(states).std(axis=0)
    slack = _SOLVER_SLACK * spread + ROUNDING * abs(states).max(axis=0)
    members = 3 + (model.space.size == 3)
    first, second = np.split(subject.ensemble(2 * members), 2)
    second[1] = first[1]
    # A neighbour may change which random numbers a member gets, so only a lasting shift counts.
    shifts = []
    for seed in budget.paced(_MOST_PAIRS // 2, "pairs of steps", LEAST_PAIRS):
        one, other = (model.step(each.copy(), T, default_rng(seed))[1] for each in (first, second))
        shift = deviations(model.space, one, other)
        shifts.append(np.sign(shift) * (abs(shift) > slack))
        if len(shifts) == _GROUP and not np.any(shifts):
            break
    if len(mixed := np.flatnonzero(leaning(np.array(shifts)))):
        raise Fault(
            f"after a step, a member's {column_name(model.space, mixed[0])} depends on the other "
            "members; rows are members, so give axis=1 to roll, sum, mean and the like"
        )
    return "a member's step does not depend on the other members"


def own_noise(subject: ModelUnderTest, budget: Budget) -> str:
    model, rng = subject.model(), default_rng(0)
    copies = subject.states[:1].repeat(_GROUP, axis=0)
    columns = some_columns(model.space.size)

    def draws() -> Array:
        return np.stack([model.initial(_GROUP, rng), model.step(copies.copy(), T, rng)])

    # Between two calls, independent halves of the members move the same way as often as not.
    agreements = []
    for _ in budget.paced(_MOST_PAIRS, "pairs of steps", LEAST_PAIRS):
        moves = deviations(model.space, draws(), draws())[..., columns]
        first, second = (half.sum(axis=1) for half in np.split(moves, 2, axis=1))
        agreements.append((np.sign(first) * np.sign(second)).ravel())
    if len(shared := np.flatnonzero(leaning(np.array(agreements)) > 0)):
        method, column = divmod(int(shared[0]), len(columns))
        raise Fault(
            f"in {('initial', 'step')[method]}, the members share a random draw for "
            f"{column_name(model.space, columns[column])}; draw an array (members, size), and "
            "draw what a whole run has in common in for_run"
        )
    return f"members share no random draw, in {2 * len(agreements)} calls of initial and step"


def bounds(subject: ModelUnderTest, budget: Budget) -> str:
    model, ensemble, rng = subject.model(), _many(subject), default_rng(0)
    space, shape = model.space, ensemble.shape
    is_limited = np.isfinite([space.lower, space.upper]).any(axis=0) & (space.wrapping.periods == 0)
    if not is_limited.any():
        raise Skip("no field declares a lower or an upper bound")
    for t in budget.paced(_BOUNDED_STEPS + 1, "steps"):
        name = "step" if t else "initial"
        with guards_lifted():
            given = model.step(ensemble, t, rng) if t else model.initial(len(ensemble), rng)
        ensemble = shaped(given, shape, f"the result of {name}", "members, size")
        outside = np.argwhere(differ(space.confined(ensemble), ensemble) & is_limited)
        if len(outside):
            member, column = outside[0]
            raise Fault(
                f"{name} gives {column_name(space, column)} = {ensemble[member, column]:.4g}, "
                f"outside {space.lower[column]:g} to {space.upper[column]:g}, and a run would clip "
                f"it unseen; end {name} with self.constrain(...), or widen the field's bounds"
            )
    return f"initial and {_BOUNDED_STEPS} steps keep within the fields' bounds"


def free_run(subject: ModelUnderTest, budget: Budget) -> str:
    model, states, rng = subject.model(), subject.states, default_rng(0)
    ensemble = model.initial(_GROUP, rng)
    for turn in budget.paced(_FREE_STEPS, "steps"):
        ensemble = model.step(ensemble, turn + 1, rng)
        if not np.isfinite(ensemble).all():
            raise Fault(
                f"a member is NaN or infinite at step {turn + 1}; take shorter time steps, or "
                "declare the fields' bounds"
            )
    return f"{_FREE_STEPS} steps stay finite{_scales(model.space, states)}"


def _scales(space: StateSpace, states: Array) -> str:
    target = space.wrapping.gathered(states)[:, : space.target.size]
    varying = np.flatnonzero(differ(target, target[:1]).any(axis=0))
    sd = target[:, varying].std(axis=0)
    if not len(sd) or sd.max() < _WILD_SCALES * sd.min():
        return ""
    large, small = (column_name(space, varying[k]) for k in (sd.argmax(), sd.argmin()))
    return "; " + remark(
        f"the scales in the first field differ: {large} varies by {sd.max():.2g} and {small} by "
        f"{sd.min():.2g}, so the ranking sees only the largest; rescale, or split the field"
    )


def accepting_filters(subject: ModelUnderTest, budget: Budget) -> str:
    model, _ = subject.model(), subject.states
    sensors = create("observation", {"name": "direct"}, model)
    accepting: list[str] = []
    refusing: dict[str, list[str]] = {}
    for name in sorted(registered("filter")):
        try:
            create("filter", {"name": name}).check(model, sensors)
            accepting.append(name)
        except Refusal as refusal:
            refusing.setdefault(str(refusal), []).append(name)
        except Exception as error:
            if not _breaks_on_any_model(name):
                raise Fault(f"{name} breaks on asking the model: {where_raised(error)}") from None
    reasons = (f"\n      not {', '.join(names)}: {why}" for why, names in refusing.items())
    return f"with direct readings, {', '.join(accepting)}{''.join(reasons)}"


def _breaks_on_any_model(name: str) -> bool:
    """Whether a filter is faulty itself, and so says nothing about the model that is checked."""
    sensors = create("observation", {"name": "direct"}, sound := Bounded())
    try:
        create("filter", {"name": name}).check(sound, sensors)
    except Exception as error:
        return not isinstance(error, Refusal)
    return False


# What a model's `constrain` may do.

_PROBED_COLUMNS = 8  # Of each field.
# How far a value is pushed, each way, in units of its usual size.
_PUSHES = np.outer([1, -1], 2.0 ** np.arange(-2, 13)).ravel()
_NUDGE = 0.01  # In the same units.
_SLOPE_SLACK = 0.1
_MOSTLY = 0.9  # A nudge may happen to cross the cut.


def constrain(subject: ModelUnderTest, budget: Budget) -> str:
    model, states = subject.model(), subject.states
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


# Whether what a model states about its step is true of that step.

_DRIFT_DRAWS, _LEAST_DRIFT_DRAWS = 400, 50
# Steps of the central differences, in sds of each variable. A chaotic or kinked drift needs a small
# one and a drift in float32 a large one, so a tangent has to agree with only one of them.
_DIFFERENCE_STEPS = (1e-5, 1e-7, 1e-3, 1e-2)
_TANGENT_SLACK = 1e-3  # Of the variable's largest slope.
_CLEAR_SDS = 6  # A noise is cut by a bound or a period that is nearer than this.


def _far_states(subject: ModelUnderTest) -> Array:
    """The smallest and the largest state. A wrong rule shows most in one of them."""
    states = subject.states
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


def drift(subject: ModelUnderTest, budget: Budget) -> str:
    model = subject.model()
    if not isinstance(model, Drifting):
        raise Skip("it has no drift(ensemble, t)")
    space, states = model.space, _far_states(subject)
    columns, sizes = some_columns(space.size), abs(subject.states).max(axis=0)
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


def tangent(subject: ModelUnderTest, budget: Budget) -> str:
    model = subject.model()
    if not isinstance(model, TangentLinear):
        raise Skip("it has no tangent(state, directions, t)")
    if not isinstance(model, Drifting):
        raise Fault("it is the derivative of drift(ensemble, t), which the model lacks; add that")
    space, states = model.space, subject.states
    sd, sizes = space.wrapping.gathered(states).std(axis=0), abs(states).max(axis=0)
    scale = np.where(sd > ROUNDING * sizes, sd, np.where(sizes > 0, sizes, 1))
    directions = np.zeros((member_counts(space.size)[-1], space.size))
    directions[:, space.updated] = default_rng(0).normal(0, scale, directions.shape)[
        :, space.updated
    ]
    for turn in budget.paced(len(far := _far_states(subject)), "states"):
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


def additive_noise(subject: ModelUnderTest, budget: Budget) -> str:
    model = subject.model()
    if not isinstance(model, Drifting) or (stated := stated_noise(model, T)) is None:
        raise Skip("it has no drift with an additive_noise_covariance()")
    size, state = model.space.size, _far_states(subject)[0]
    if stated.shape not in ((size,), (size, size)):
        raise Fault(f"it must have the shape ({size},) or ({size}, {size}), not {stated.shape}")
    centre = model.drift(state[None].copy(), T)[0]
    draws = _compare(model.space, _stepper(model, state), centre, stated, "step - drift", budget)
    return f"it is the covariance of step - drift, in {draws} draws"


def affine_maps(subject: ModelUnderTest, budget: Budget) -> str:
    model, states = subject.model(), subject.states
    matrix, offset, noise = affine_map_at(model, T, model.space.size, model.space.size)
    expected = states @ matrix.T + offset
    if isinstance(model, Drifting) and differ(expected, model.drift(states.copy(), T)).any():
        raise Fault(f"the drift of step {T} is not ensemble @ matrix.T + offset")
    state = _far_states(subject)[0]
    centre, what = matrix @ state + offset, "step - (matrix @ state + offset)"
    draws = _compare(model.space, _stepper(model, state), centre, noise, what, budget)
    return f"it is the law of step, in {draws} draws"


def linear_form(subject: ModelUnderTest, budget: Budget) -> str:
    model = subject.model()
    if not isinstance(model, LinearGaussian):
        raise Skip("it has no linear_form()")
    space, states, rng = model.space, subject.states, default_rng(0)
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
    state, half = _far_states(subject)[0], budget.share(0.5)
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
