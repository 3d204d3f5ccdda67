"""Whether what a component declares is true. In a run, the frame relies on it unchecked."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from inspect import getattr_static
from types import FunctionType
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng

from ..api import load_scenario
from ..core.belief import checked_belief
from ..core.interfaces import Belief, Filter, Model, Observation
from ..errors import Refusal
from ..numerics.arrays import Array, as_floats
from ..plugins.boundary import unguarded
from ..plugins.declarations import UNGUARDED, Ability, declared
from ..plugins.fingerprint import fingerprint
from ..plugins.isolation import isolated
from ..plugins.settings import rebuilt
from ..scenarios.base import Scenario
from .harness import Budget, Call, Fault, Skip, beliefs, moments
from .statistics import differ

_STEPS = 4
_MEMBERS = 20  # Fewer than Lorenz-96 has sensors, and more than the linear model has.
_DEPTH = 3  # Of the arrays within an argument, as in `prior.noise.matrix`.


def _untrue(name: str, ability: str, problem: str) -> Fault:
    return Fault(f'{name} declares "{ability}", but {problem}; mend it, or declare less')


def _answered_for(cls: type, name: str) -> frozenset[Ability]:
    """What a method declares. An inherited one may call methods of the class that declare less."""
    own = declared(getattr(cls, name))
    return own if name in vars(cls) else own & declared(cls)


def _summary(part: object) -> str:
    if declared(part) >= {*UNGUARDED, "stateless"}:
        return "it keeps to all that it declares, so the frame neither copies nor checks for it"
    return "nothing that it declares is untrue; the frame makes the rest safe"


def of_calls(
    part: Model | Observation,
    calls: Mapping[str, Call],
    shapes: Mapping[str, tuple[int, ...]],
    budget: Budget,
) -> str:
    """For a model or an observation. `shapes` are those that its methods have to return."""
    names = list(calls)
    for turn in budget.paced(len(names), "methods"):
        name = names[turn]
        call = calls[name]._replace(method=unguarded(part, name))
        abilities, given = _answered_for(type(part), name), copy.deepcopy(call.arguments)
        if "keeps_arguments" in abilities:
            call.on(given, default_rng(0))
            if _contents(given) != _contents(call.arguments):
                raise _untrue(name, "keeps_arguments", "writes to one")
        if "any_order" in abilities:
            _require_any_order(name, call)
        if "valid_results" in abilities and name in shapes:
            _require_valid(part, name, call, shapes[name])
    if "stateless" in declared(part):
        _require_stateless(part, calls)
    return _summary(part)


def _require_any_order(name: str, call: Call) -> None:
    expected = as_floats(call(), name)
    turned = tuple(
        np.array(a, order="F") if isinstance(a, np.ndarray) else a for a in call.arguments
    )
    if differ(as_floats(call.on(turned, default_rng(0)), name), expected).any():
        raise _untrue(name, "any_order", "gives another result for an array in Fortran order")


def _require_valid(
    part: Model | Observation, name: str, call: Call, shape: tuple[int, ...]
) -> None:
    first, second = call(0), call(1)
    if type(first) is not np.ndarray or first.dtype != float or first.shape != shape:
        raise _untrue(name, "valid_results", f"does not give a float64 array of the shape {shape}")
    if np.shares_memory(first, np.asarray(second)):
        raise _untrue(name, "valid_results", "gives the same buffer twice")
    if name == "drift" and _is_single(first) and not _is_single(np.asarray(call.arguments[0])):
        raise _untrue(name, "valid_results", "computes in float32")
    is_state = isinstance(part, Model) and name != "drift"
    if is_state and differ(part.space.confined(first), first).any():  # type: ignore[union-attr]
        raise _untrue(name, "valid_results", "leaves the fields' bounds")


def _is_single(values: Array) -> bool:
    """Whether all fit in float32, though they are not round numbers."""
    return bool((values.astype(np.float32) == values).all() and (values * 1024 % 1).any())


def _require_stateless(part: object, calls: Mapping[str, Call]) -> None:
    for call in calls.values():  # What the first calls compute once and for all is no state.
        call(0)
    before = fingerprint(part)
    if fingerprint(part) != before:  # It holds something that cannot be looked into.
        return
    for name, call in calls.items():
        others = tuple(
            a[::-1] if isinstance(a, np.ndarray) and a.ndim == 2 else a for a in call.arguments
        )
        call.on(copy.deepcopy(others), default_rng(1))
        if fingerprint(part) != before:
            raise _untrue(name, "stateless", "changes the object, or a global that it uses")


def of_filter(method: Filter, budget: Budget) -> str:
    """It is run as it declares itself, and again as a subclass that declares nothing."""
    method, refusals = rebuilt(method, members=_MEMBERS), []
    for name in ("linear", "lorenz96"):
        try:
            _compare_with_undeclared(method, load_scenario(name, f"steps={_STEPS}"), budget)
        except Refusal as refusal:
            refusals.append(refusal)
    if len(refusals) == 2:
        raise refusals[0]
    return _summary(method)


def _compare_with_undeclared(method: Filter, scenario: Scenario, budget: Budget) -> None:
    readings, cls = scenario.trial(0, 0).readings, type(method)

    def run(**members: object) -> Array:
        variant = copy.copy(isolated((method,))[0])
        variant.__class__ = type(cls.__name__, (cls,), members)
        return np.array([moments(each) for each in beliefs(variant, scenario, readings, budget)])

    parts = method, scenario.model, scenario.observation
    before = _contents(parts, into_parts=True)
    expected = run(**{name: _watched(cls, name) for name in _public_methods(cls)})
    found = run(ensemble_order="C")
    if "stateless" in declared(method) and not before.items() <= _contents(parts, True).items():
        raise _untrue(cls.__name__, "stateless", "a run changes it, the model or the observation")
    if differ(found, expected).any():
        if differ(found, run(ensemble_order="C")).any():
            raise Skip("two runs with one seed differ, so no two ways to run it can be compared")
        raise Fault(
            "it gives other numbers once its declarations are set aside, so one of them is untrue; "
            "take them away one by one to find it"
        )
    if "any_order" in declared(method) and differ(run(ensemble_order="F"), expected).any():
        raise _untrue(cls.__name__, "any_order", "an ensemble in Fortran order changes its numbers")


def _public_methods(cls: type) -> list[str]:
    names = (name for name in dir(cls) if not name.startswith("_"))
    return [name for name in names if isinstance(getattr_static(cls, name), FunctionType)]


def _watched(cls: type, name: str) -> Callable[..., object]:
    """The same method with no declaration, which tests the one that it had."""
    function, abilities = getattr(cls, name), _answered_for(cls, name)
    earlier: list[tuple[object, dict[str, object]]] = []

    def call(method: Filter, *arguments: Any, **named: Any) -> object:
        before = _contents(arguments)
        result = function(method, *arguments, **named)
        if "keeps_arguments" in abilities and not before.items() <= _contents(arguments).items():
            raise _untrue(name, "keeps_arguments", "writes to one")
        if "valid_results" in abilities and name in ("analyse", "start", "cycle"):
            if not _needs_no_mending(result):
                raise _untrue(name, "valid_results", "gives what has to be converted or normalised")
            if any(not was.items() <= _contents(old).items() for old, was in earlier):
                raise _untrue(name, "valid_results", "writes to an array that it gave before")
            earlier[:] = [(result, _contents(result))]
        return result

    return call


def _needs_no_mending(result: object) -> bool:
    if not isinstance(result, Belief):
        return type(result) is np.ndarray and result.dtype == float
    with suppress(AttributeError):  # A list has no shape.
        mended = checked_belief(result, result.ensemble.shape[-1], 2**62, "it")
        pairs = [
            (getattr(result, n), getattr(mended, n))
            for n in ("ensemble", "log_weights", "variance")
        ]
        return all(
            own is None
            or (own.dtype == float and own.shape == right.shape and not differ(own, right).any())
            for own, right in pairs
        )
    return False


def _contents(
    value: object, into_parts: bool = False, path: str = "", depth: int = 0
) -> dict[str, object]:
    """The arrays and numbers within a value, by their paths, so that more may be added."""
    if isinstance(value, np.ndarray):
        return {path: (value.shape, value.tobytes())}
    if isinstance(value, int | float | str):
        return {path: repr(value)}
    is_closed = isinstance(value, Generator | type) or callable(value)
    if depth > _DEPTH or is_closed or (isinstance(value, Model | Observation) and not into_parts):
        return {}
    if isinstance(value, list | tuple):
        inner: Mapping[Any, object] = {**dict(enumerate(value)), "length": len(value)}
    elif isinstance(value, Mapping):
        inner = value
    else:
        inner = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    found: dict[str, object] = {}
    for key, each in inner.items():
        found |= _contents(each, into_parts, f"{path}.{key}", depth + 1)
    return found
