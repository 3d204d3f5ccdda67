"""The boundary at which the methods of a model, an observation or an error law are made safe.

A method gets copies of its arrays in C order, so that it may work in place. Its result is converted
to a new float64 array, or refused with the method's name. What a method declares is left out of
this, and none of it counts as a filter's time.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from inspect import getattr_static
from types import MethodType
from typing import Any

import numpy as np

from .declarations import UNGUARDED, Ability, MethodWrapper, mark, of_method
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
            own, own_named = uncounted(all_given, arguments, named)
            if not abilities:  # Otherwise it relies on the guards of the methods that it calls.
                _state.inside.add(id(part))
            try:
                result = bound(*own, **own_named)
            finally:
                _state.inside.discard(id(part))
            # The frame never calls by keywords, so such a call is the user's own.
            if named or "valid_results" in abilities:
                return result
            what = f"the result of {type(part).__name__}.{name}"
            return uncounted(rule, part, result, list(arguments), what)

        mark(call, abilities)
        self._call = call

    def declare(self, abilities: frozenset[Ability]) -> object:
        method, *_, is_inherited = self._parts
        if not is_inherited:  # A mixin's method is not this class's to vouch for.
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
