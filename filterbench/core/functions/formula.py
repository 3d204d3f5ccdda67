"""A function of a few variables that is a formula: arithmetic on the state and on plain numbers.

Its code can reach nothing but numbers and NumPy's elementary functions, so while those numbers stay
the same, every call does the same operations. They are written down once, from a call on an array
of symbols, and then done for whole ensembles without the function and without stand-ins.
"""

import dis
import operator
from collections.abc import Callable
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ...numerics.arrays import Array
from ...numerics.memory_order import is_members_last

# Beyond these stand-ins are as quick: they take all the variables at once, and keep fewer arrays.
MOST_MEMBERS, _MOST_VARIABLES, _MOST_OPERATIONS = 4000, 20, 200
_ELEMENTARY = "sin cos tan arcsin arccos arctan sinh cosh tanh exp expm1 log log10 log1p sqrt"
_ATTRIBUTES = frozenset({*_ELEMENTARY.split(), "abs", "array", "pi"})
_LIBRARY = (np, *(getattr(np, name) for name in _ATTRIBUTES))
_OPERATIONS = ("BINARY_OP", "UNARY_NEGATIVE", "CALL")
_NUMBERS = (float, int, np.float64)


class Steps:
    """The operations of a call. Each value has a place in a list, which starts with the state's."""

    def __init__(self, size: int) -> None:
        #: The constants, and None for all that depends on the state.
        self.values: list[Any] = [None] * size
        #: The places of a result and of its one or two operands, with the function between.
        self.operations: list[tuple[int, Callable[..., Array], int, int | None]] = []
        self.outputs: list[int] = []
        self._size = size

    def place_of(self, value: Any) -> int:
        if type(value) is _Symbol:
            return value.place
        if type(value) not in _NUMBERS:
            raise TypeError("only real numbers")
        self.values.append(value)
        return len(self.values) - 1

    def add(self, function: Callable[..., Array], first: object, *second: object) -> "_Symbol":
        if len(self.operations) == _MOST_OPERATIONS:
            raise OverflowError("too many operations")
        operands = self.place_of(first), self.place_of(*second) if second else None
        self.operations.append((place := len(self.values), function, *operands))
        self.values.append(None)
        return _Symbol(self, place)

    def results(self, ensemble: Array) -> Array:
        """(members, outputs), in the ensemble's order."""
        values, columns = self.values.copy(), np.ascontiguousarray(ensemble.T, float)
        if columns.shape[:-1] != (self._size,):
            raise ValueError("the states have another size")
        for k in range(self._size):
            values[k] = columns[k]
        for place, function, a, b in self.operations:
            values[place] = function(values[a]) if b is None else function(values[a], values[b])
        shape = len(ensemble), len(self.outputs)
        rows = np.empty(shape, order="F" if is_members_last(ensemble) else "C")
        for column, place in enumerate(self.outputs):
            rows[:, column] = values[place]
        return rows


class Formula(NamedTuple):
    """A function with the shape of its state, its number of values, and the globals it names."""

    function: FunctionType
    shape: tuple[int, ...]
    outputs: int
    names: tuple[str, ...]

    @classmethod
    def of(cls, function: object, shape: tuple[int, ...], outputs: int) -> "Formula | None":
        if type(function) is not FunctionType or shape[0] > _MOST_VARIABLES:
            return None
        if (names := _globals_of(function.__code__)) is None:
            return None
        formula = cls(function, shape, outputs, names)
        return formula if formula.steps() else None

    def steps(self) -> Steps | None:
        """For the numbers that the function reads now. None if it is no longer a formula."""
        function: Any = self.function
        try:
            read = [function.__globals__[name] for name in self.names]
            for cell in function.__closure__ or ():
                read.append(cell.cell_contents)
            read += function.__defaults__ or ()
            read += (function.__kwdefaults__ or {}).values()
            return _written_down(self, function.__code__, *read)
        except (KeyError, ValueError, TypeError):  # A name has no value, or one that may change.
            return None


def _globals_of(code: CodeType) -> tuple[str, ...] | None:
    """The globals that it reads. None if it uses any other name, or holds another function."""
    names = []
    for each in dis.get_instructions(code):
        is_known = each.opname in ("LOAD_ATTR", "LOAD_METHOD") and each.argval in _ATTRIBUTES
        if each.opname == "LOAD_GLOBAL":
            names.append(each.argval)
        elif isinstance(each.argval, CodeType) or (each.opcode in dis.hasname and not is_known):
            return None
    return tuple(dict.fromkeys(names))


@lru_cache(maxsize=64, typed=True)
def _written_down(formula: Formula, code: CodeType, *read: object) -> Steps | None:
    """`read` is all that the function can reach. With the code, it says when this is stale."""
    if _globals_of(code) != formula.names or not all(
        type(value) in _NUMBERS or any(value is each for each in _LIBRARY) for value in read
    ):
        return None
    steps = Steps(size := formula.shape[0])
    state = np.array([_Symbol(steps, k) for k in range(size)]).reshape(formula.shape)
    try:
        result = np.array(formula.function(state), object)
        steps.outputs = [steps.place_of(each) for each in result.flat]
    except Exception:
        return None
    # An operation on a vector is one for each variable here, and for a stand-in about two in all.
    written = sum(each.opname in _OPERATIONS for each in dis.get_instructions(code))
    pays = len(steps.operations) <= 2 * written
    return steps if pays and len(steps.outputs) == formula.outputs else None


class _Symbol:
    """One number that depends on the state. NumPy keeps it in arrays as an object."""

    def __init__(self, steps: Steps, place: int) -> None:
        self.steps, self.place = steps, place

    def _refuse(self, *others: object) -> NoReturn:
        raise TypeError("it has no value")

    __bool__ = __eq__ = __ne__ = __hash__ = __repr__ = _refuse


def _binary(function: Callable[..., Array], is_reflected: bool) -> Callable[..., Any]:
    def method(self: _Symbol, other: object) -> Any:
        if isinstance(other, np.ndarray):  # It asks again for each of its elements.
            return NotImplemented
        return self.steps.add(function, *((other, self) if is_reflected else (self, other)))

    return method


def _unary(function: Callable[..., Array]) -> Callable[..., Any]:
    return lambda self: self.steps.add(function, self)


def _add_methods() -> None:
    for name in ("add", "sub", "mul", "truediv", "pow"):
        setattr(_Symbol, f"__{name}__", _binary(getattr(operator, name), is_reflected=False))
        setattr(_Symbol, f"__r{name}__", _binary(getattr(operator, name), is_reflected=True))
    for name in ("neg", "abs"):
        setattr(_Symbol, f"__{name}__", _unary(getattr(operator, name)))
    for name in _ELEMENTARY.split():  # On an object, `np.sin` calls its `sin`.
        setattr(_Symbol, name, _unary(getattr(np, name)))


_add_methods()
