"""What every model has to keep to."""

import numpy as np
from numpy.random import default_rng

from ..core.arrays import Array, shaped
from ..core.errors import Refusal, where_raised
from ..core.guards import guards_lifted
from ..core.interfaces import Model
from ..core.protocols import Drifting
from ..core.registry import create, registered
from ..core.space import StateSpace
from . import calls, declaration_checks
from .bounded import Bounded
from .budget import Budget
from .calls import Call
from .evidence import LEAST_PAIRS, ROUNDING, differ, leaning, some_columns
from .findings import Fault, Skip, remark
from .states import Specimen, T, column_name, deviations

_MOST_PAIRS = 400
_GROUP = 4  # Members in each call that looks for shared noise.
# Of the states' spread. An adaptive solver that takes all members at once couples them this much.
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


def _many(specimen: Specimen) -> Array:
    return specimen.ensemble(calls.member_counts(specimen.model().space.size)[-1])


def shapes(specimen: Specimen, budget: Budget) -> str:
    model = specimen.model()
    if not isinstance(getattr(model, "space", None), StateSpace):
        raise Fault("it has no space; in prepare, set self.space = StateSpace(Field(name, size))")
    counts = calls.member_counts(model.space.size)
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
    return detail + calls.conversions(tried, budget)


def inputs_unchanged(specimen: Specimen, budget: Budget) -> str:
    tried = _calls(specimen.model(), _many(specimen))
    return calls.inputs_unchanged({k: v for k, v in tried.items() if k != "initial"}, budget)


def declarations(specimen: Specimen, budget: Budget) -> str:
    model, ensemble = specimen.model(), _many(specimen)
    tried = _calls(model, ensemble)
    return declaration_checks.of_calls(model, tried, dict.fromkeys(tried, ensemble.shape), budget)


def determinism(specimen: Specimen, budget: Budget) -> str:
    model, ensemble = specimen.model(), _many(specimen)
    for_run = Call(lambda rng: model.for_run(rng).initial(1, rng), (), draws=True)
    detail = calls.determinism(_calls(model, ensemble) | {"for_run": for_run}, budget)
    copies = ensemble[:1].repeat(len(ensemble), axis=0)
    calls.require_seed_matters("step", lambda rng: model.step(copies.copy(), T, rng))
    return detail


def separate_rows(specimen: Specimen, budget: Budget) -> str:
    """One member is stepped twice with the same seed, among different neighbours."""
    model, states = specimen.model(), specimen.states
    spread = model.space.wrapping.gathered(states).std(axis=0)
    slack = _SOLVER_SLACK * spread + ROUNDING * abs(states).max(axis=0)
    members = 3 + (model.space.size == 3)
    first, second = np.split(specimen.ensemble(2 * members), 2)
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


def own_noise(specimen: Specimen, budget: Budget) -> str:
    model, rng = specimen.model(), default_rng(0)
    copies = specimen.states[:1].repeat(_GROUP, axis=0)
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


def bounds(specimen: Specimen, budget: Budget) -> str:
    model, ensemble, rng = specimen.model(), _many(specimen), default_rng(0)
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


def free_run(specimen: Specimen, budget: Budget) -> str:
    model, states, rng = specimen.model(), specimen.states, default_rng(0)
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


def accepting_filters(specimen: Specimen, budget: Budget) -> str:
    model, _ = specimen.model(), specimen.states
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
