"""How each NumPy function, and each random draw, is done for all members at once.

A rule takes the function's own arguments, and works on values (..., members). It names only the
arguments that it handles: any other is an error, which sends the call back to the plain loop.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.random import Generator

from ...numerics.arrays import Array
from .batched import CONSTANT, NONLINEAR, RULES, Batched, Trace

Rule = TypeVar("Rule", bound=Callable[..., Any])


def _rule(*functions: object) -> Callable[[Rule], Rule]:
    """Register a rule for these functions. One that serves several is given the function first."""

    def register(rule: Rule) -> Rule:
        for function in functions:
            RULES[function] = partial(rule, function) if len(functions) > 1 else rule
        return rule

    return register


def _axis(axis: int, values: Array) -> int:
    """One member's axis, counted from the front. It is never the members' own."""
    return normalize_axis_index(axis, values.ndim - 1)


def _along(values: Array, axis: int | None) -> tuple[Array, int]:
    """With no axis, NumPy works on the flattened array."""
    if axis is None:
        return values.reshape(-1, values.shape[-1]), 0
    return values, _axis(axis, values)


def _plain(trace: Trace, *arguments: object) -> None:
    if any(each is not None and trace.operand(each)[1] is not None for each in arguments):
        raise TypeError("this argument must not depend on the state")


# Shapes, and new arrays.


@_rule(np.shape, np.ndim, np.size)
def _measure(function: Any, trace: Trace, a: object) -> Any:
    return function(trace.whole(a)[0][..., 0])


@_rule(np.zeros_like, np.ones_like, np.empty_like)
def _like(function: Any, trace: Trace, a: Batched, dtype: Any = None) -> Batched:
    values = np.full(a.values.shape, function is np.ones_like, dtype or a.dtype)
    return trace.stand_in(values, CONSTANT)


@_rule(np.full_like)
def _full_like(trace: Trace, a: Batched, fill_value: object, dtype: Any = None) -> Batched:
    values, degree = trace.operand(fill_value)
    filled = np.full(a.values.shape, values, np.result_type(values))
    return trace.stand_in(filled, degree or CONSTANT).astype(dtype or a.dtype)


@_rule(np.copy, np.real, np.imag)
def _same_shape(function: Any, trace: Trace, a: Batched) -> Batched:
    return trace.stand_in(function(a.values), a.degree)


@_rule(np.reshape)
def _reshape(trace: Trace, a: Batched, shape: Any) -> Batched:
    return trace.stand_in(a.values.reshape(*np.atleast_1d(shape), trace.members), a.degree)


@_rule(np.ravel, np.squeeze, np.atleast_1d, np.atleast_2d)
def _reshaping(function: Any, trace: Trace, a: Batched) -> Batched:
    shape = function(a.values[..., 0]).shape
    return trace.stand_in(a.values.reshape(*shape, trace.members), a.degree)


@_rule(np.transpose)
def _transpose(trace: Trace, a: Batched) -> Batched:
    return trace.stand_in(a.values.transpose(*reversed(range(a.ndim)), a.ndim), a.degree)


@_rule(np.split)
def _split(trace: Trace, ary: Batched, indices_or_sections: Any, axis: int = 0) -> list[Batched]:
    _plain(trace, indices_or_sections)
    parts = np.split(ary.values, indices_or_sections, _axis(axis, ary.values))
    return [trace.stand_in(each, ary.degree) for each in parts]


# Joining arrays.


def _parts(trace: Trace, arrays: Any) -> tuple[list[Array], int]:
    parts, degrees = zip(*map(trace.whole, arrays), strict=True)
    return list(parts), max(degrees)


@_rule(np.stack)
def _stack(trace: Trace, arrays: Any, axis: int = 0) -> Batched:
    parts, degree = _parts(trace, arrays)
    return trace.stand_in(np.stack(parts, normalize_axis_index(axis, parts[0].ndim)), degree)


@_rule(np.concatenate)
def _concatenate(trace: Trace, arrays: Any, axis: int | None = 0) -> Batched:
    parts, degree = _parts(trace, arrays)
    joined, axes = zip(*(_along(each, axis) for each in parts), strict=True)
    return trace.stand_in(np.concatenate(joined, axes[0]), degree)


@_rule(np.append)
def _append(trace: Trace, arr: object, values: object, axis: int | None = None) -> Batched:
    return _concatenate(trace, (arr, values), axis)


@_rule(np.hstack, np.vstack, np.column_stack)
def _stack_by_name(function: Any, trace: Trace, tup: Any) -> Batched:
    parts, degree = _parts(trace, tup)
    parts = [each[None] if each.ndim == 1 else each for each in parts]
    if function is np.hstack:
        return trace.stand_in(np.concatenate(parts, int(parts[0].ndim > 2)), degree)
    axis = int(function is np.column_stack)
    parts = [np.expand_dims(each, axis) if each.ndim == 2 else each for each in parts]
    return trace.stand_in(np.concatenate(parts, axis), degree)


# Along an axis.


@_rule(np.sum, np.mean, np.prod, np.max, np.min, np.amax, np.amin, np.std, np.var, np.any, np.all)
def _reduce(
    function: Any, trace: Trace, a: Batched, axis: Any = None, *, keepdims: bool = False
) -> Batched:
    axes = tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)
    degree = a.degree if function in (np.sum, np.mean) else trace.nonlinear(a.degree)
    return trace.stand_in(function(a.values, axis=axes, keepdims=keepdims), degree)


@_rule(np.linalg.norm)
def _norm(
    trace: Trace, x: Batched, ord: Any = None, axis: int | None = None, keepdims: bool = False
) -> Batched:
    if axis is None and x.ndim != 1 and (ord is not None or keepdims):
        raise TypeError("a matrix's norm")
    values, axis = _along(x.values, axis)
    return trace.stand_in(np.linalg.norm(values, ord, axis, keepdims), trace.nonlinear(x.degree))


@_rule(np.roll)
def _roll(trace: Trace, a: Batched, shift: int, axis: int | None = None) -> Batched:
    values, axis = _along(a.values, axis)
    before, cut = (slice(None),) * axis, -shift.__index__() % values.shape[axis]
    halves = values[*before, cut:], values[*before, :cut]
    return trace.stand_in(np.concatenate(halves, axis).reshape(a.values.shape), a.degree)


@_rule(np.flip)
def _flip(trace: Trace, m: Batched, axis: int | None = None) -> Batched:
    axes = tuple(range(m.ndim)) if axis is None else _axis(axis, m.values)
    return trace.stand_in(np.flip(m.values, axes), m.degree)


@_rule(np.cumsum)
def _cumsum(trace: Trace, a: Batched, axis: int | None = None) -> Batched:
    return trace.stand_in(np.cumsum(*_along(a.values, axis)), a.degree)


@_rule(np.take, np.repeat)
def _pick(function: Any, trace: Trace, a: Batched, which: Any, axis: int | None = None) -> Batched:
    _plain(trace, which)
    values, axis = _along(a.values, axis)
    return trace.stand_in(function(values, which, axis), a.degree)


@_rule(np.diff)
def _diff(trace: Trace, a: Batched, n: int = 1, axis: int = -1) -> Batched:
    return trace.stand_in(np.diff(a.values, n, _axis(axis, a.values)), a.degree)


@_rule(np.sort)
def _sort(trace: Trace, a: Batched, axis: int | None = -1) -> Batched:
    return trace.stand_in(np.sort(*_along(a.values, axis)), trace.nonlinear(a.degree))


@_rule(np.fft.fft, np.fft.ifft, np.fft.rfft, np.fft.irfft)
def _fft(function: Any, trace: Trace, a: Batched, n: int | None = None, axis: int = -1) -> Batched:
    return trace.stand_in(function(a.values, n, _axis(axis, a.values)), a.degree)


# Element by element.


@_rule(np.where)
def _where(trace: Trace, condition: object, x: object, y: object) -> Batched:
    (mask, by), (a, first), (b, second) = map(trace.operand, (condition, x, y))
    degree = max(first or 0, second or 0, 0 if by is None else trace.nonlinear(by))
    return trace.stand_in(np.where(mask, a, b), degree)


@_rule(np.clip)
def _clip(
    trace: Trace, a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    lower, upper = min if a_min is None else a_min, max if a_max is None else a_max
    clipped = np.copy(a) if lower is None else np.maximum(a, lower)
    return clipped if upper is None else np.minimum(clipped, upper)


@_rule(np.round, np.around)
def _round(function: Any, trace: Trace, a: Batched, decimals: int = 0) -> Batched:
    return trace.stand_in(function(a.values, decimals), trace.nonlinear(a.degree))


@_rule(np.interp)
def _interp(trace: Trace, x: Batched, xp: Any, fp: Any, *others: Any, **named: Any) -> Batched:
    _plain(trace, xp, fp, *others, *named.values())
    return trace.stand_in(np.interp(x.values, xp, fp, *others, **named), trace.nonlinear(x.degree))


# Products.


@_rule(np.matmul, np.dot)
def _matmul(function: Any, trace: Trace, a: object, b: object) -> Batched:
    (left, first), (right, second) = trace.operand(a), trace.operand(b)
    if not {left.ndim, right.ndim} <= {2, 3} or left.shape[-2] != len(right):
        raise TypeError("only vectors and matrices")
    if first is None and right.ndim == 2:
        values = left[..., 0] @ right
    elif second is None:
        values = right[..., 0].T @ left
    else:
        i, k = "i" * (left.ndim - 2), "k" * (right.ndim - 2)
        values = np.einsum(f"{i}j...,j{k}...->{i}{k}...", left, right)
    return trace.stand_in(values, trace.product(first, second))


@_rule(np.outer)
def _outer(trace: Trace, a: object, b: object) -> Batched:
    (left, first), (right, second) = trace.operand(a), trace.operand(b)
    values = _along(left, None)[0][:, None] * _along(right, None)[0]
    return trace.stand_in(values, trace.product(first, second))


@_rule(np.cross)
def _cross(trace: Trace, a: object, b: object) -> Batched:
    (left, first), (right, second) = trace.operand(a), trace.operand(b)
    if left.shape[-2] != 3 or right.shape[-2] != 3:
        raise TypeError("only vectors of three")
    return trace.stand_in(np.cross(left, right, axis=-2), trace.product(first, second))


@_rule(np.linalg.solve)
def _solve(trace: Trace, a: object, b: object) -> Batched:
    (matrix, first), (right, second) = trace.operand(a), trace.whole(b)
    if matrix.ndim != 3 or right.ndim != 2:
        raise TypeError("only one matrix and one vector")
    if first is None:
        return trace.stand_in(np.linalg.solve(matrix[..., 0], right), second)
    values = np.linalg.solve(np.moveaxis(matrix, -1, 0), right.T[..., None])[..., 0].T
    return trace.stand_in(values, max(trace.nonlinear(first), second))


# Random draws.

# The parameters of each of a generator's distributions, which come before `size`.
_DRAWS = {
    "beta": ("a", "b"),
    "binomial": ("n", "p"),
    "exponential": ("scale",),
    "gamma": ("shape", "scale"),
    "laplace": ("loc", "scale"),
    "lognormal": ("mean", "sigma"),
    "negative_binomial": ("n", "p"),
    "normal": ("loc", "scale"),
    "poisson": ("lam",),
    "random": (),
    "standard_cauchy": (),
    "standard_normal": (),
    "standard_t": ("df",),
    "uniform": ("low", "high"),
}


class BatchedGenerator:
    """Stands in for `rng`, and gives each member draws of its own."""

    def __init__(self, rng: Generator, trace: Trace) -> None:
        self._rng, self._trace = rng, trace

    def __getattr__(self, name: str) -> Callable[..., Batched]:
        if name not in _DRAWS:
            self._trace.escape(f"uses `rng.{name}`")
        return partial(self._draw, name)

    def _draw(self, name: str, /, *arguments: object, **named: Any) -> Batched:
        named |= zip((*_DRAWS[name], "size")[: len(arguments)], arguments, strict=True)
        size = named.pop("size", None)
        given = {key: self._trace.operand(value)[0] for key, value in named.items()}
        if size is None:
            size = np.broadcast_shapes(*(np.shape(each)[:-1] for each in given.values()))
        return self._stand_in(getattr(self._rng, name)(**given, size=self._shape(size)))

    def multivariate_normal(self, mean: object, cov: Any) -> Batched:
        _plain(self._trace, cov)
        centre = self._trace.whole(mean)[0]
        noise = self._rng.multivariate_normal(np.zeros(len(centre)), cov, self._trace.members)
        return self._stand_in(centre + noise.T)

    def _shape(self, size: Any) -> tuple[int, ...]:
        return (*(size if isinstance(size, tuple | list) else (size,)), self._trace.members)

    def _stand_in(self, values: Array) -> Batched:
        return self._trace.stand_in(values, NONLINEAR)
