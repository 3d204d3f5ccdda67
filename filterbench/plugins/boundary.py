"""The boundary at which the methods of a model, an observation or an error law are made safe.

A method gets copies of its arrays in C order, so that it may work in place. Its result is converted
to a new float64 array, or refused with the method's name. What a method declares is left out of
this, and none of it counts as a filter's time.
"""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from inspect import getattr_static
from types import MethodType
from typing import Any, Protocol

import numpy as np

from ..errors import BrokenContract
from ..numerics.arrays import Array, Indices, as_floats, shaped
from ..numerics.memory_order import by_column
from .declarations import UNGUARDED, Ability, MethodWrapper, declared, mark, of_method
from .stopwatch import uncounted

#: From the object, the result, the arguments and the method's full name, to what is handed on.
Rule = Callable[[Any, object, list[Any], str], object]


class _State(threading.local):
    def __init__(self) -> None:
        self.inside: set[int] = set()
        self.lifted = False


_state = _State()


class _Guarded(MethodWrapper):
    """A method under a rule. Its calls of its own object's methods pass unchecked."""

    def __init__(self, method: Any, name: str, rule: Rule, is_inherited: bool) -> None:
        self.__wrapped__, self._parts = method, (method, name, rule, is_inherited)
        abilities = of_method(method)
        takes_all = abilities >= {"keeps_arguments", "any_order"}

        def given(value: object) -> object:
            if not isinstance(value, np.ndarray):
                return value
            if "keeps_arguments" not in abilities:
                return value.copy()
            return value if "any_order" in abilities else np.asarray(value, order="C")

        def all_given(arguments: tuple[object, ...], named: dict[str, object]) -> tuple[Any, Any]:
            return [given(each) for each in arguments], {k: given(v) for k, v in named.items()}

        @wraps(method)
        def call(part: object, *arguments: object, **named: object) -> object:
            bound = self._bound(part, type(part))
            if _state.lifted or id(part) in _state.inside:
                return bound(*arguments, **named)
            own, own_named = arguments, named
            if not takes_all:
                own, own_named = uncounted(all_given, arguments, named)
            if not abilities:  # Otherwise it relies on the guards of the methods that it calls.
                _state.inside.add(id(part))
            try:
                result = bound(*own, **own_named)
            finally:
                _state.inside.discard(id(part))
            # The frame never passes keywords, so a call with them comes from the user's own code.
            if named or "valid_results" in abilities:
                return result
            what = f"the result of {type(part).__name__}.{name}"
            return uncounted(rule, part, result, list(arguments), what)

        mark(call, abilities)
        self._call = call

    def declare(self, abilities: frozenset[Ability]) -> object:
        method, *_, is_inherited = self._parts
        if not is_inherited:  # A class declares nothing about a method that it inherits.
            mark(method, abilities)
        return method if of_method(method) >= UNGUARDED else _Guarded(*self._parts)

    def _bound(self, part: object, owner: type | None) -> Any:
        bind = getattr(type(self.__wrapped__), "__get__", None)
        return bind(self.__wrapped__, part, owner) if bind else self.__wrapped__

    def __get__(self, part: object, owner: type | None = None) -> Any:
        return self._bound(None, owner) if part is None else MethodType(self._call, part)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Guarded, self._parts


def guard(cls: type, rules: Mapping[str, Rule]) -> None:
    """Put the named methods under their rules, unless they declare that they need no care."""
    for name, rule in rules.items():
        owner = next((base for base in cls.__mro__ if name in vars(base)), None)
        method = vars(owner)[name] if owner else None
        is_method = callable(method) or isinstance(method, classmethod)
        is_written = is_method and not getattr(method, "__isabstractmethod__", False)
        if is_written and not of_method(method) >= UNGUARDED:
            setattr(cls, name, _Guarded(method, name, rule, owner is not cls))


def unguarded(part: object, name: str) -> Any:
    """A bound method as it was written. The methods that it calls keep their guards."""
    member = getattr_static(part, name)
    return member._bound(part, type(part)) if isinstance(member, _Guarded) else getattr(part, name)


@contextmanager
def guards_lifted() -> Iterator[None]:
    """Let calls through as they are, so that the conformance checks see what a method does."""
    before, _state.lifted = _state.lifted, True
    try:
        yield
    finally:
        _state.lifted = before


# The rules for what a model, an observation and an error law return.


class _Sensors(Protocol):
    positions: Array


def _is_ensemble(value: Any, model: object) -> bool:
    space = getattr(model, "space", None)
    shape = value.shape if type(value) is np.ndarray else np.shape(value)
    return space is not None and len(shape) == 2 and shape[1] == space.size


def _drifted(model: object, result: object, arguments: list[Any], what: str) -> Any:
    # A model may call itself before it has a space, and its user may hand it anything.
    if not arguments or not _is_ensemble(arguments[0], model):
        return result
    return shaped(result, np.shape(arguments[0]), what, "members, size")


def _states(model: Any, result: object, arguments: list[Any], what: str) -> object:
    if not arguments or not _is_ensemble(arguments[0], model):
        return result
    return model.space.confined(_drifted(model, result, arguments, what))


def _tangent(model: object, result: object, arguments: list[Any], what: str) -> object:
    if len(arguments) != 3 or not _is_ensemble(arguments[1], model):
        return result
    return shaped(result, np.shape(arguments[1]), what, "directions, size")


def _initial(model: object, result: object, arguments: list[Any], what: str) -> object:
    if (space := getattr(model, "space", None)) is None:
        return result
    sample = shaped(result, (arguments[0], space.size), what, "members, size")
    if not np.isfinite(sample).all():
        raise BrokenContract(f"{what} must be finite, and holds NaN, infinite or masked values")
    return space.confined(sample)


MODEL_RULES: dict[str, Rule] = {
    "initial": _initial,
    "step": _states,
    "constrain": _states,
    "jitter": _states,
    "drift": _drifted,
    "tangent": _tangent,
}


def _predicted(sensors: _Sensors, result: object, arguments: list[Any], what: str) -> object:
    if np.ndim(arguments[0]) != 2 or getattr(sensors, "positions", None) is None:
        return result
    return shaped(result, (len(arguments[0]), len(sensors.positions)), what, "members, sensors")


def _log_likelihood(sensors: _Sensors, result: object, arguments: list[Any], what: str) -> Array:
    logs = shaped(result, (len(arguments[0]),), what, "members")
    return _not_all_nan(logs, arguments, what)


def _terms(sensors: _Sensors, result: object, arguments: list[Any], what: str) -> Array:
    terms, present = as_floats(result, what), ~np.isnan(arguments[1])
    if terms.ndim == 2 and terms.shape[1] == len(present):
        terms = terms[:, present]
    terms = shaped(terms, (len(arguments[0]), present.sum()), what, "members, sensors present")
    return _not_all_nan(terms, arguments, what)


def _not_all_nan(logs: Array, arguments: list[Any], what: str) -> Array:
    """Refuse a likelihood that is NaN for all members.

    One member's NaN only costs it its weight.
    """
    if np.isnan(logs).all(axis=0).any() and np.isfinite(arguments[0]).all():
        hint = ": leave out the sensors that are silent (NaN)" * bool(np.isnan(arguments[1]).any())
        raise BrokenContract(f"{what} is NaN for every member{hint}")
    return logs


def _sampled(sensors: _Sensors, result: object, arguments: list[Any], what: str) -> Array:
    return shaped(result, (len(sensors.positions),), what, "sensors")


def _recorded(sensors: _Sensors, result: object, arguments: list[Any], what: str) -> Array:
    return shaped(result, (len(arguments[0]) - 1, len(sensors.positions)), what, "steps, sensors")


def _as_given(part: object, result: object, arguments: list[Any], what: str) -> object:
    return result


OBSERVATION_RULES: dict[str, Rule] = {
    "predict": _predicted,
    "log_likelihood": _log_likelihood,
    "log_likelihood_terms": _terms,
    "sample": _sampled,
    "record": _recorded,
    "error_covariance": _as_given,  # It is checked where it is factorised.
}


def _like_expected(law: object, result: object, arguments: list[Any], what: str) -> Array:
    shape = np.broadcast_shapes(*(np.shape(each) for each in arguments[:2]))
    return shaped(result, shape, what, "..., sensors")


def _by_sensor(law: object, result: object, arguments: list[Any], what: str) -> Array:
    return shaped(result, np.shape(arguments[1]), what, "sensors")


LAW_RULES: dict[str, Rule] = {
    "sample": _like_expected,
    "log_density": _like_expected,
    "variance": _by_sensor,
}


# Members for which a model has failed, as a stiff solver now and then does.

NONE_FAILED: Indices = np.empty(0, int)


def mended(model: object, ensemble: Array) -> tuple[Array, Indices]:
    """`replace_failed` of what this model gave, unless it declares that its results are valid."""
    if "valid_results" in declared(model):
        return ensemble, NONE_FAILED
    return uncounted(replace_failed, ensemble)


def replace_failed(ensemble: Array) -> tuple[Array, Indices]:
    """The ensemble with a copy of a sound member for each that is not finite, and their rows.

    If half or more have failed, it is the ensemble that has blown up.
    """
    values = ensemble.ravel("K")
    if math.isfinite(np.vdot(values, values)):  # It is quicker than a sum.
        return ensemble, NONE_FAILED
    failed = np.flatnonzero(~np.isfinite(ensemble).all(axis=1))
    if 2 * len(failed) >= len(ensemble):
        share = f"{len(failed)} of {len(ensemble)} members"
        raise FloatingPointError(f"the model's step gave NaN or infinity for {share}")
    mended = ensemble.copy()
    mended[failed] = ensemble[stand_ins(failed, len(ensemble))]
    return mended, failed


def stand_ins(failed: Indices, members: int) -> Indices:
    """The sound members whose copies take the places of these."""
    return np.delete(np.arange(members), failed)[: len(failed)]


def prefers_fortran_order(part: object) -> bool:
    """Whether a model or a filter is quickest in that order, and all its methods can take it."""
    return getattr(part, "ensemble_order", "C") == "F" and "any_order" in declared(part)


def for_stepping(model: object, ensemble: Array) -> Array:
    """The ensemble in the order in which this model steps it quickest."""
    return by_column(ensemble).T if prefers_fortran_order(model) else ensemble
