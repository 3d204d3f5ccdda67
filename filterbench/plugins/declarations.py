"""What a component declares that it can do. The frame makes safe whatever is not declared."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from types import FunctionType, MethodType
from typing import Any, Generic, Literal, TypeVar, get_args

from ..errors import InputError, unknown

T = TypeVar("T")
Ability = Literal["keeps_arguments", "any_order", "valid_results", "stateless", "blind", "constant"]

#: With these three, arrays pass to and from a method as they are.
UNGUARDED: frozenset[Ability] = frozenset({"keeps_arguments", "any_order", "valid_results"})
_WRITTEN_BY_DATACLASS = ("__init__", "__repr__", "__replace__")


class MethodWrapper:
    """A descriptor of the frame's that stands in a class for the method `__wrapped__`."""

    __wrapped__: Any

    def declare(self, abilities: frozenset[Ability]) -> object:
        """What is to stand in the class, now that the class declares these."""
        raise NotImplementedError


def declares(*abilities: Ability) -> Callable[[T], T]:
    """Say what a method can do, or all the methods written in a class, to spare the frame's care.

    A subclass that replaces a method does not inherit that method's declaration. `filterbench
    check` tests each one. :doc:`The guide </plugins>` says what they mean and save.

    Args:
        abilities: Any of `"keeps_arguments"`, `"any_order"`, `"valid_results"` and `"stateless"`.
            For a particle filter's `move` there is also `"blind"`, and for the ETKF's
            `prior_precision` `"constant"`.
    """
    for each in abilities:
        if each not in get_args(Ability):
            raise InputError(f"declares: {unknown('ability', each, get_args(Ability))}")

    def decorate(given: T) -> T:
        if not isinstance(given, type):
            mark(given, frozenset(abilities))
            return given
        for name, member in list(_methods(given)):
            if isinstance(member, MethodWrapper):
                setattr(given, name, member.declare(frozenset(abilities)))
            else:
                mark(member, frozenset(abilities))
        _of_class.cache_clear()
        return given

    return decorate


def well_behaved(given: T) -> T:
    """Short for `declares("keeps_arguments", "any_order", "valid_results", "stateless")`."""
    return declares(*UNGUARDED, "stateless")(given)


def declared(part: object) -> frozenset[Ability]:
    """What a method declares. Of a class or an object, it is what holds of all its methods."""
    if isinstance(part, (FunctionType, MethodType)):
        return of_method(part)
    return _of_class(part if isinstance(part, type) else type(part))


def is_guarded(part: object) -> bool:
    """Whether the arrays that pass to or from a method or an object need the frame's care."""
    return not declared(part) >= UNGUARDED


def mark(method: object, abilities: frozenset[Ability]) -> None:
    function = _function(method)
    # The code object is stored too, since `functools.wraps` copies attributes to other functions.
    with suppress(AttributeError):  # A function written in C takes none.
        code = getattr(function, "__code__", None)
        function.__declared__ = code, of_method(method) | abilities


def of_method(method: object) -> frozenset[Ability]:
    function = _function(method)
    code, abilities = getattr(function, "__declared__", (None, frozenset()))
    return abilities if code is getattr(function, "__code__", None) else frozenset()


@cache
def _of_class(cls: type) -> frozenset[Ability]:
    bases = [b for b in cls.__mro__[:-1] if b is not Generic and not vars(b).get("_is_protocol")]
    # A base class may itself guard a method, or pass it no arrays.
    safe, each = getattr(cls, "_safe_methods", ()), []
    for place, base in enumerate(bases):
        # Replaced methods count too, since `super()` reaches them.
        for name, member in _methods(base):
            is_new = not any(name in vars(later) for later in bases[place + 1 :])
            is_helper = is_new and name.startswith("_") and not name.endswith("__")
            if not is_helper:  # A private helper is covered by the methods that call it.
                each.append(of_method(member) | (UNGUARDED if name in safe else frozenset()))
    return frozenset.intersection(*each) if each else frozenset()


def _methods(cls: type) -> Iterator[tuple[str, object]]:
    """The methods and properties that are written in the class itself."""
    generated = _WRITTEN_BY_DATACLASS if "__dataclass_fields__" in vars(cls) else ()
    for name, member in vars(cls).items():
        function = _function(member)
        is_method = callable(function) and not isinstance(function, type)
        if is_method and name not in generated and not name.startswith("__annotate"):
            yield name, member


def _function(member: Any) -> Any:
    if isinstance(member, MethodWrapper):
        member = member.__wrapped__
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    if isinstance(member, MethodType | classmethod | staticmethod):
        return member.__func__
    return member


def is_written_for(part: object, method: str, *others: str) -> bool:
    """Whether no subclass has replaced one of the `others` since `method` was written.

    A fast path, or a matrix that describes a step, is valid only for the methods of its own class.
    """
    cls: type = type(part)
    return _is_written_for(cls, method, others)


@cache
def _is_written_for(cls: type, method: str, others: tuple[str, ...]) -> bool:
    def depth(name: str) -> int:
        return next((k for k, base in enumerate(cls.__mro__) if name in vars(base)), 0)

    return all(depth(method) <= depth(other) for other in others)
