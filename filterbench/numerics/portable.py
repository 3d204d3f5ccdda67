"""Functions that give the same bits on every processor, for truths and readings.

NumPy and the C library choose their exponentials, logarithms and sines by processor, and the last
bit differs. BLAS and LAPACK choose the order of their sums. These use only + - × ÷ and the square
root, which IEEE 754 fixes, in one order, and lose at most a few last bits.
"""

import math
from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .compiled import strict_helper, strict_kernel

# ln 2 in two parts, the first so short that its multiples are exact (Cody and Waite 1980).
_LN_2_HIGH, _LN_2_LOW = 0.693359375, -2.121944400546905827679e-4
_EXP_RANGE = 750.0  # Beyond it, a float64 exponential is 0 or infinite.
_EXP_SERIES = [1 / math.factorial(n) for n in range(15)]  # Enough for |x| ≤ ln 2 / 2.
_ATANH_SERIES = [1 / (2 * n + 1) for n in range(11)]  # For |x| ≤ 0.172.
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(12)]  # For |x| ≤ π / 2.
_ARCTAN_SERIES = [(-1) ** n / (2 * n + 1) for n in range(12)]  # For |x| ≤ tan(π / 16).
_TANH_RANGE = 20.0  # Beyond it, a float64 tanh is ±1.
_HALVINGS = 8  # They bring twice that range to 0.157, for which the next series is enough.
_EXPM1_SERIES = tuple(1 / math.factorial(n) for n in range(11, 0, -1))
_ROWS_AT_ONCE = 16  # This many rows fit in the processor's cache.


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """By Horner's rule. The constant is the first coefficient."""
    total = np.zeros(np.shape(x))
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def exp(x: Array) -> Array:
    x = np.clip(x, -_EXP_RANGE, _EXP_RANGE)
    doublings = np.rint(x / (_LN_2_HIGH + _LN_2_LOW))
    rest = x - doublings * _LN_2_HIGH - doublings * _LN_2_LOW
    return np.asarray(np.ldexp(polynomial(_EXP_SERIES, rest), doublings.astype(np.intc)))


def log(x: Array) -> Array:
    """Of positive numbers: x = m 2^e with m within a factor √2 of 1, and ln m = 2 atanh(s)."""
    doublings = np.frexp(x * math.sqrt(0.5))[1]
    mantissa = np.ldexp(x, -doublings)
    s = (mantissa - 1) / (mantissa + 1)
    rest = 2 * s * polynomial(_ATANH_SERIES, s * s) + doublings * _LN_2_LOW
    return np.asarray(rest + doublings * _LN_2_HIGH)


def sin_pi(x: Array) -> Array:
    """sin(π x)"""
    half_turns = np.rint(x)
    angle = np.pi * (x - half_turns)
    return np.asarray((1 - 2 * (half_turns % 2)) * angle * polynomial(_SINE_SERIES, angle * angle))


def cos_pi(x: Array) -> Array:
    """cos(π x)"""
    return sin_pi(0.5 - abs(x - 2 * np.rint(x / 2)))


def arctan(x: Array) -> Array:
    return arctan2(x, np.ones(()))


def arctan2(y: Array, x: Array) -> Array:
    """The angle of (x, y). It is folded into the first eighth of a turn, and halved twice."""
    near, far = np.minimum(abs(x), abs(y)), np.maximum(abs(x), abs(y))
    slope = near / np.where(far > 0, far, 1)
    for _ in range(2):
        slope = slope / (1 + np.sqrt(1 + slope * slope))
    angle = 4 * slope * polynomial(_ARCTAN_SERIES, slope * slope)
    angle = np.where(abs(y) > abs(x), np.pi / 2 - angle, angle)
    return np.asarray(np.copysign(np.where(x < 0, np.pi - angle, angle), y))


def tanh(x: Array) -> Array:
    return _tanh(np.asarray(x, float).ravel()).reshape(np.shape(x))


@strict_kernel
def _tanh(x: Array) -> Array:
    """tanh x = e / (e + 2) with e = exp(2 x) - 1, which is e (e + 2) at twice the argument."""
    result = np.empty(len(x))
    for i in range(len(x)):
        size = _TANH_RANGE if abs(x[i]) > _TANH_RANGE else abs(x[i])
        small, e = size * (2 / 2**_HALVINGS), 0.0
        for coefficient in _EXPM1_SERIES:
            e = (e + coefficient) * small
        for _ in range(_HALVINGS):
            e *= e + 2
        result[i] = math.copysign(e / (e + 2), x[i])
    return result


def powers(base: float, count: int) -> Array:
    """1, base, base², ..., (count,)."""
    found = np.cumprod(np.append(1.0, np.full(count - 1, base)))
    # Repeated products would stall at the least float, and never reach 0.
    return np.where(abs(found) < np.finfo(float).tiny, 0, found)


def product(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix`, of (..., k) and (k, n). It is quickest if the matrix is in C order."""
    if rows.shape[-1] != len(matrix):
        raise ValueError(f"cannot multiply the shapes {rows.shape} and {matrix.shape}")
    leading = rows.shape[:-1]
    flat = np.ascontiguousarray(rows, float).reshape(math.prod(leading), len(matrix))
    return _product(flat, np.ascontiguousarray(matrix, float)).reshape(*leading, matrix.shape[1])


@strict_kernel
def _product(rows: Array, matrix: Array) -> Array:
    result = np.zeros((len(rows), matrix.shape[1]))
    in_fours = len(matrix) - len(matrix) % 4
    for i in range(len(rows)):
        # Four terms at a time spare three of four trips to memory.
        for k in range(0, in_fours, 4):
            a, b, c, d = rows[i, k], rows[i, k + 1], rows[i, k + 2], rows[i, k + 3]
            for j in range(matrix.shape[1]):
                first = a * matrix[k, j] + b * matrix[k + 1, j]
                result[i, j] += first + (c * matrix[k + 2, j] + d * matrix[k + 3, j])
        for k in range(in_fours, len(matrix)):
            _add_multiple(result[i], rows[i, k], matrix[k])
    return result


@strict_helper
def _add_multiple(total: Array, factor: float, values: Array) -> None:
    for j in range(len(total)):
        total[j] += factor * values[j]


def upper_root(covariance: Array) -> Array:
    """The Cholesky factor U with UᵀU = covariance, so that `product(white, U)` has that law."""
    root = np.ascontiguousarray(np.triu(covariance.T), float)
    if root.shape != (len(root), len(root)) or not _factorise(root):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return root


@strict_kernel
def _factorise(root: Array) -> bool:
    """An upper triangle becomes its factor, in place. False if it has none."""
    for first in range(0, len(root), _ROWS_AT_ONCE):
        end = min(first + _ROWS_AT_ONCE, len(root))
        for k in range(end):
            if k >= first:
                if not root[k, k] > 0:
                    return False
                pivot = math.sqrt(root[k, k])
                for j in range(k + 1, len(root)):
                    root[k, j] /= pivot
                root[k, k] = pivot
            for i in range(max(first, k + 1), end):
                if root[k, i] != 0:
                    _add_multiple(root[i, i:], -root[k, i], root[k, i:])
    return True
