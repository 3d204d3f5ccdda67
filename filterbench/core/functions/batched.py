"""Stand-ins for one member's numbers and arrays, which hold those of all the members.

A function that was written for one state is called once, with a stand-in. Each operation is done
for all members, along a last axis that the function can neither see nor name, so no operation can
mix them. Whatever needs one member's own value, such as `if`, `float()` or an operation that has no
rule here, raises `Escape`. Since every call is made this way, nothing rests on an earlier trial.

Each stand-in also has a degree in the state, which proves a function affine.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from ...numerics.arrays import Array, as_floats

#: The degrees of a value in the state. Any degree above `AFFINE` means the same.
CONSTANT, AFFINE, NONLINEAR = 0, 1, 2
#: For each NumPy function that stand-ins take, what does it: `rule(trace, *arguments, **named)`.
RULES: dict[object, Callable[..., Any]] = {}

_NUMBERS = frozenset({float, int, bool, complex, np.float64, np.float32, np.int64, np.bool_})
_FLOAT = np.dtype(float)
_LINEAR_UFUNCS = frozenset({np.add, np.subtract, np.negative, np.positive})
# An array's methods that do what NumPy's function of that name does.
_METHODS = "all any clip copy cumsum dot max mean min prod ravel repeat round squeeze std sum var"


class Escape(BaseException):
    """The function did what cannot be done for all members at once. Libraries do not catch it."""


class Trace:
    """One call of a function with stand-ins."""

    __slots__ = ("escaped", "is_shared", "members", "most_objects", "written")

    def __init__(self, members: int, most_objects: int) -> None:
        self.members = members
        #: The largest array that may be taken apart into objects, and whether one has been.
        self.most_objects, self.is_shared = most_objects, False
        #: Why the call is void, even if the `Escape` was caught.
        self.escaped = ""
        #: The highest degree written into an array. Through a view, it may be in any other.
        self.written = CONSTANT

    def escape(self, cause: str) -> NoReturn:
        """`cause` follows the function's name in a sentence."""
        self.escaped = self.escaped or cause
        raise Escape(self.escaped)

    def stand_in(self, values: Array, degree: int) -> "Batched":
        """For `values` (..., members)."""
        return (Number if values.ndim == 1 else Tensor)(values, degree, self)

    def nonlinear(self, *degrees: int) -> int:
        """The degree of any function of values of these degrees."""
        return NONLINEAR if self.written or any(degrees) else CONSTANT

    def product(self, first: int | None, second: int | None) -> int:
        """The degree of a product. None is that of a plain number or array."""
        if first is None or second is None:
            return first or second or CONSTANT
        return min(max(first, self.written) + max(second, self.written), NONLINEAR)

    def operand(self, value: Any) -> tuple[Any, int | None]:
        """A plain number, or values (..., members or 1); and the degree, None if it is plain."""
        kind = type(value)
        if kind in _STAND_INS:
            if value.trace is not self:
                self.escape("keeps values from one call to the next")
            return value.values, value.degree
        if kind in _NUMBERS or issubclass(kind, np.number):
            return value, None
        if kind is np.ndarray and value.dtype.kind != "O":
            return value[..., None], None
        if kind is np.ndarray:  # `np.array([a, b])` holds the stand-ins as objects.
            return self.operand(value.tolist())
        if not issubclass(kind, list | tuple):
            self.escape(f"computes with a {kind.__name__}")
        parts, degrees = [], []
        for each in value:
            part, degree = self.operand(each)
            parts.append(part)
            degrees.append(degree)
        if None not in degrees and degrees:
            return np.array(parts), max(degrees)  # type: ignore[type-var]
        if all(degree is None for degree in degrees):
            return np.array(value)[..., None], None
        return np.array([self.spread(each) for each in parts]), max(d or 0 for d in degrees)

    def spread(self, values: Any) -> Array:
        """An `operand`'s values as (..., members)."""
        shape = (*np.shape(values)[:-1], self.members)
        return values if np.shape(values) == shape else np.full(shape, values)

    def whole(self, value: object) -> tuple[Array, int]:
        """Anything like an array as values (..., members), and its degree."""
        values, degree = self.operand(value)
        return self.spread(values) if degree is None else values, degree or CONSTANT

    def rows(self, result: Any, outputs: int, members_last: bool) -> tuple[Array, int]:
        """A function's result as floats (members, outputs) in that order, and its degree."""
        if type(result) is np.ndarray and result.ndim == 1 and result.dtype.kind == "O":
            result = tuple(result.tolist())
        if type(result) is tuple and len(result) == outputs:  # The commonest form, in one pass.
            rows = np.empty((self.members, outputs), order="F" if members_last else "C")
            degree = self.written
            for column, each in enumerate(result):
                is_number = type(each) is Number and each.trace is self
                if not is_number or each.values.dtype != _FLOAT:
                    break
                rows[:, column], degree = each.values, max(degree, each.degree)
            else:
                return rows, degree
        values, degree = self.whole(result)
        if values.size != self.members * outputs:
            self.escape("gives another number of values")
        rows = values.reshape(outputs, -1).T
        if rows.dtype != _FLOAT:
            rows = as_floats(rows, "its result")
        return rows.copy("F" if members_last else "C"), max(degree, self.written)

    def elementwise(self, ufunc: np.ufunc, *arguments: object) -> "Batched":
        values, degrees = zip(*map(self.operand, arguments), strict=True)
        result = ufunc(*values)
        if ufunc in _LINEAR_UFUNCS:
            # In an array of objects, `sum` would add booleans as `or` does.
            if result.dtype.kind == "b":
                self.escape("adds booleans")
            degree = max(degrees[0] or 0, degrees[-1] or 0)
        elif ufunc is np.multiply:
            degree = self.product(*degrees)
        elif ufunc is np.divide and (degrees[1] is None or not self.nonlinear(degrees[1])):
            degree = degrees[0] or CONSTANT
        else:
            degree = self.nonlinear(*degrees)
        return self.stand_in(result, degree)


class Batched:
    """What numbers and arrays share. `values` is (*shape, members)."""

    __slots__ = ("degree", "trace", "values")

    def __init__(self, values: Array, degree: int, trace: Trace) -> None:
        self.values, self.degree, self.trace = values, degree, trace

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    @property
    def ndim(self) -> int:
        return self.values.ndim - 1

    @property
    def size(self) -> int:
        return self.values.size // self.trace.members

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    def astype(self, dtype: Any) -> "Batched":
        values = self.values.astype(dtype)
        degree = self.degree if values.dtype == float else self.trace.nonlinear(self.degree)
        return self.trace.stand_in(values, degree)

    def reshape(self, *shape: Any) -> Any:
        return self._by_rule(np.reshape, self, shape[0] if len(shape) == 1 else shape)

    def flatten(self) -> Any:
        return self._by_rule(np.ravel, self).copy()

    def _by_rule(self, function: Any, /, *arguments: object, **named: object) -> Any:
        if (rule := RULES.get(function)) is None:
            self.trace.escape(f"calls `{function.__name__}`")
        try:
            return rule(self.trace, *arguments, **named)
        except Exception:
            self.trace.escape(f"calls `{function.__name__}` with arguments that have no rule")

    def __array_function__(self, function: Any, types: Any, arguments: Any, named: Any) -> Any:
        return self._by_rule(function, *arguments, **named)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any, **named: Any) -> Any:
        if len(arguments) == 1 and not named and method == "__call__" and ufunc.nout == 1:
            trace = self.trace
            degree = self.degree if ufunc in _LINEAR_UFUNCS else trace.nonlinear(self.degree)
            return trace.stand_in(ufunc(self.values), degree)
        if "out" in named:
            self.trace.escape("writes into a plain array (make it with `np.zeros_like(x)`)")
        if named or method != "__call__" or ufunc.nout != 1:
            self.trace.escape(f"calls `{ufunc.__name__}` in a way that has no rule")
        if ufunc.signature:
            return self._by_rule(ufunc, *arguments)
        return self.trace.elementwise(ufunc, *arguments)

    def __matmul__(self, other: object) -> Any:
        return self._by_rule(np.matmul, self, other)

    def __rmatmul__(self, other: object) -> Any:
        return self._by_rule(np.matmul, other, self)


class Number(Batched):
    """One number. It has no length, so `np.array([a, b])` keeps it as an object."""

    __slots__ = ()

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # For the function's own `isinstance`.
        return self.values.dtype.type


class _Writable(Batched):
    """What an operator such as `+=` changes in place."""

    __slots__ = ()

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.ndarray

    def _write(self, key: Any, value: object) -> None:
        if self.trace.is_shared:
            self.trace.escape("writes to an array after `np.asarray` or `A.dot` of the state")
        values, degree = self.trace.operand(value)
        if self.values.dtype != float:  # It is rounded.
            degree = self.trace.nonlinear(degree or CONSTANT)
        self.values[key] = values
        self.trace.written = max(self.trace.written, degree or CONSTANT)


class Element(_Writable):
    """`x[..., 0]`, which in NumPy is a view of one number."""

    __slots__ = ()


class Tensor(_Writable):
    """An array with at least one axis."""

    __slots__ = ()

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Batched]:
        return (self[k] for k in range(len(self.values)))

    def __getitem__(self, key: Any) -> Batched:
        is_plain = type(key) is int or type(key) is slice  # These reach only the first axis.
        key = key if is_plain else _key(self, key)
        values = self.values[key]
        if values.ndim > 1:
            return Tensor(values, self.degree, self.trace)
        if not is_plain and any(each is ... for each in key):
            return Element(values, self.degree, self.trace)
        return Number(values.copy(), self.degree, self.trace)

    def __setitem__(self, key: Any, value: object) -> None:
        is_mask = type(key) is Tensor and key.dtype == bool and key.shape == self.shape
        if is_mask and not np.ndim(value):  # type: ignore[arg-type]
            self._write(..., self._by_rule(np.where, key, value, self))
        else:
            self._write(_key(self, key), value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Its numbers as objects, for `A.dot(x)` and `np.array(x)`. Each then costs a call."""
        trace = self.trace
        if self.size > trace.most_objects or (dtype is not None and np.dtype(dtype).kind != "O"):
            trace.escape(
                "makes a plain array of the state, as `np.asarray`, `A.dot(x)`, SciPy and "
                "assignment into `np.zeros` do (use `x.copy()`, `A @ x` and `np.zeros_like(x)`)"
            )
        numbers = np.empty(self.size, object)
        for k, values in enumerate(self.values.reshape(self.size, -1)):
            numbers[k] = Number(values.copy(), self.degree, trace)
        if not copy:  # NumPy would share the memory, so from here on neither may be written.
            numbers.flags.writeable, trace.is_shared = False, True
        return numbers.reshape(self.shape)


_STAND_INS = frozenset({Number, Element, Tensor})


def _key(array: Tensor, key: Any) -> tuple[Any, ...]:
    """The key for the array's `values`, which leaves the members' axis whole."""
    key = key if type(key) is tuple else (key,)
    for each in key:
        if type(each) in _STAND_INS:
            array.trace.escape("picks elements by the state's values (use `np.where`)")
    return (*key, slice(None))


# Python's operators and conversions.


def _binary(name: str, ufunc: np.ufunc, is_reflected: bool) -> Callable[[Batched, Any], Batched]:
    compute = getattr(operator, f"__{name}__")
    is_sum, is_product = name in ("add", "sub"), name == "mul"
    is_linear = name in ("add", "sub", "mul") or (name == "truediv" and not is_reflected)

    def method(self: Batched, other: Any) -> Batched:
        trace, kind = self.trace, type(other)
        if kind is float or kind is int or kind is np.float64:
            values = compute(other, self.values) if is_reflected else compute(self.values, other)
            degree = self.degree if is_linear else trace.nonlinear(self.degree)
            return (Number if values.ndim == 1 else Tensor)(values, degree, trace)
        # The commonest cases skip `elementwise`. Of two stand-ins, Python asks the left one.
        if kind in _STAND_INS and (is_sum or is_product) and other.trace is trace:
            values = compute(self.values, other.values)
            if values.dtype == _FLOAT:
                degree = self.degree if self.degree > other.degree else other.degree
                if is_product:
                    degree = trace.product(self.degree, other.degree)
                return (Number if values.ndim == 1 else Tensor)(values, degree, trace)
        return trace.elementwise(ufunc, *((other, self) if is_reflected else (self, other)))

    return method


def _in_place(ufunc: np.ufunc) -> Callable[[_Writable, Any], Batched]:
    def method(self: _Writable, other: Any) -> Batched:
        result = self.trace.elementwise(ufunc, self, other)
        if not np.can_cast(result.dtype, self.dtype, "same_kind"):
            self.trace.escape("changes an array's type in place")
        self._write(..., result)
        return self

    return method


def _unary(ufunc: np.ufunc) -> Callable[[Batched], Batched]:
    return lambda self: self.trace.elementwise(ufunc, self)


def _method(function: Any) -> Callable[..., Any]:
    if isinstance(function, np.ufunc):
        return lambda self, *others: function(self, *others)
    return lambda self, *others, **named: self._by_rule(function, self, *others, **named)


def _add_methods() -> None:
    """A `__getattr__` would slow every access to `values`, so each name is added."""
    # On an array of objects, `np.sin` calls each one's `sin`.
    for name, ufunc in vars(np).items():
        if isinstance(ufunc, np.ufunc):
            setattr(Number, name, _method(ufunc))
    for name in _METHODS.split():
        setattr(Batched, name, _method(getattr(np, name)))
    for name, function in (("T", np.transpose), ("real", np.real), ("imag", np.imag)):
        setattr(Batched, name, property(_method(function)))
    for name in dir(np.ndarray):
        if not name.startswith("_") and not hasattr(Batched, name):
            setattr(Batched, name, property(_escaping(f"uses `.{name}`")))


def _escaping(cause: str) -> Callable[..., NoReturn]:
    def method(self: Batched, *others: object) -> NoReturn:
        self.trace.escape(cause)

    return method


def _add_operators() -> None:
    arithmetic: dict[str, np.ufunc] = {
        "add": np.add,
        "sub": np.subtract,
        "mul": np.multiply,
        "truediv": np.divide,
        "floordiv": np.floor_divide,
        "mod": np.remainder,
        "pow": np.power,
        "and": np.bitwise_and,
        "or": np.bitwise_or,
        "xor": np.bitwise_xor,
    }
    comparisons: dict[str, np.ufunc] = {
        "lt": np.less,
        "le": np.less_equal,
        "gt": np.greater,
        "ge": np.greater_equal,
        "eq": np.equal,
        "ne": np.not_equal,
    }
    for name, ufunc in (arithmetic | comparisons).items():
        setattr(Batched, f"__{name}__", _binary(name, ufunc, is_reflected=False))
    for name, ufunc in arithmetic.items():
        setattr(Batched, f"__r{name}__", _binary(name, ufunc, is_reflected=True))
        setattr(_Writable, f"__i{name}__", _in_place(ufunc))
    unary = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
    for name, single in unary.items():
        setattr(Batched, f"__{name}__", _unary(single))
    escapes = {
        "bool": "branches on the state, as `if`, `min` and `max` do (use `np.where` or `np.clip`)",
        "float int complex index round trunc floor ceil": (
            "makes a plain number of the state, as `math`, `float`, `dtype=float` and assignment "
            "into `np.zeros` do (use NumPy's functions and `np.zeros_like(x)`)"
        ),
        "repr str format hash contains reduce_ex imatmul": "looks at the state's values",
    }
    for names, cause in escapes.items():
        for name in names.split():
            setattr(Batched, f"__{name}__", _escaping(cause))


_add_operators()
_add_methods()
