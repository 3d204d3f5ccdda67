"""What stands between the frame and a plugin's model or observation.

Each of a plugin's methods gets copies of the arrays, so that it may work in place. Its result is
converted to a float64 array of its own, or refused with the method's name.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from types import MethodType
from typing import Any

import numpy as np

from .registry import is_built_in

#: From the object, the result, the arguments and the method's full name, to what is handed on.
Rule = Callable[[Any, object, list[Any], str], object]


class _State(threading.local):
    def __init__(self) -> None:
        self.inside: set[int] = set()
        self.lifted = False


_state = _State()


class _Guarded:
    """A method under a rule. What an object's own methods ask of each other is their own affair."""

    def __init__(self, method: Any, name: str, rule: Rule) -> None:
        self.__wrapped__, self._parts = method, (method, name, rule)

        @wraps(method)
        def call(part: object, *arguments: object, **named: object) -> object:
            bound = self._bound(part, type(part))
            if _state.lifted or id(part) in _state.inside:
                return bound(*arguments, **named)
            _state.inside.add(id(part))
            try:
                result = bound(
                    *map(_copied, arguments), **{k: _copied(v) for k, v in named.items()}
                )
            finally:
                _state.inside.discard(id(part))
            # A call by keywords is the user's own, and never the frame's.
            what = f"the result of {type(part).__name__}.{name}"
            return result if named else rule(part, result, list(arguments), what)

        self._call = call

    def _bound(self, part: object, owner: type | None) -> Any:
        bind = getattr(type(self.__wrapped__), "__get__", None)
        return bind(self.__wrapped__, part, owner) if bind else self.__wrapped__

    def __get__(self, part: object, owner: type | None = None) -> Any:
        return self._bound(None, owner) if part is None else MethodType(self._call, part)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Guarded, self._parts


def _copied(value: object) -> object:
    return value.copy() if isinstance(value, np.ndarray) else value


def guard(cls: type, rules: Mapping[str, Rule]) -> None:
    """Put those of the named methods that a plugin has written under their rules."""
    for name, rule in rules.items():
        owner = next((base for base in cls.__mro__ if name in vars(base)), None)
        if owner is None or is_built_in(owner):
            continue
        method = vars(owner)[name]
        is_method = callable(method) or isinstance(method, classmethod)
        if is_method and not getattr(method, "__isabstractmethod__", False):
            setattr(cls, name, _Guarded(method, name, rule))


@contextmanager
def guards_lifted() -> Iterator[None]:
    """Let calls through as they are, so that the conformance checks see what a method does."""
    before, _state.lifted = _state.lifted, True
    try:
        yield
    finally:
        _state.lifted = before
