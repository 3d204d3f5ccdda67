"""Functions that give the same bits on every processor, for constants and reading errors.

NumPy and the C library choose their exponentials, logarithms and sines by processor, and the last
bit differs. These use only + - × ÷, which IEEE 754 fixes, and lose at most a few last bits.
"""

import math
from collections.abc import Sequence

import numpy as np

from .arrays import Array

# ln 2 in two parts, the first so short that its multiples are exact (Cody and Waite 1980).
_LN_2_HIGH, _LN_2_LOW = 0.693359375, -2.121944400546905827679e-4
_EXP_RANGE = 750.0  # Beyond it, a float64 exponential is 0 or infinite.
_EXP_SERIES = [1 / math.factorial(n) for n in range(15)]  # Enough for |x| ≤ ln 2 / 2.
_ATANH_SERIES = [1 / (2 * n + 1) for n in range(11)]  # For |x| ≤ 0.172.
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(12)]  # For |x| ≤ π / 2.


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
