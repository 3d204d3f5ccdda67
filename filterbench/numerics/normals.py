"""Standard normal noise in bulk, several times faster than one draw at a time.

Each pair of numbers comes from its own counter, through the SplitMix64 mixer (Steele, Lea and
Flood 2014) and the Box-Muller transform, so the loop vectorises. The logarithm, sine and cosine are
series that are exact to float32. The tails end at 6.6 sd.
"""

import math

import numpy as np
from numpy.random import Generator

from .arrays import Array
from .compiled import fused, strict_helper, strict_kernel
from .threads import in_blocks

f32, u64, i32 = np.float32, np.uint64, np.int32
_STRIDE = 0x9E3779B97F4A7C15  # The counter's increment in SplitMix64.
_PAIRS_IN_A_BLOCK, _PAIRS_AT_ONCE = 250_000, 512


def random_key(rng: Generator) -> np.uint64:
    """Where a counter-based sequence starts."""
    # An old 32-bit generator fills only half of the key, which the mixer makes up for.
    return u64(rng.bit_generator.random_raw())


def standard_normal(shape: tuple[int, ...], rng: Generator) -> Array:
    """Independent standard normals, as float32. Takes one key from `rng`."""
    values, key = np.empty(shape, f32), rng.bit_generator.random_raw()
    if values.size > _PAIRS_IN_A_BLOCK * 4 and not values.size % 2:
        _fill_in_blocks(key, *values.reshape(2, -1))
        return values
    # The key is passed as a signed Python int, which Numba accepts quicker than a NumPy scalar.
    _fill(key - (key >> 63 << 64), values.ravel())
    return values


def with_noise(values: Array, sd: float, rng: Generator) -> Array:
    """`values + sd * standard_normal(...)` of a matrix, in half the time for a small one."""
    key = rng.bit_generator.random_raw()
    return _with_noise(key - (key >> 63 << 64), np.ascontiguousarray(values, float), sd)


@strict_kernel
def _with_noise(key: int, values: Array, sd: float) -> Array:
    half, found = (values.size + 1) // 2, values.copy()
    noise, flat = np.empty(2 * half, f32), found.reshape(values.size)
    box_muller(u64(key), noise[:half], noise[half:])
    for index in range(len(flat)):
        flat[index] += sd * noise[index]
    return found


def _fill_in_blocks(key: int, cosines: Array, sines: Array) -> None:
    """The same numbers on spare threads: a block starts further on in the same counter."""

    def fill(pairs: slice) -> None:
        box_muller(u64((key + pairs.start * _STRIDE) % 2**64), cosines[pairs], sines[pairs])

    in_blocks(fill, len(cosines), _PAIRS_IN_A_BLOCK)


@strict_kernel
def _fill(key: int, values: Array) -> None:
    half = (len(values) + 1) // 2
    whole = np.empty(2 * half, f32) if len(values) % 2 else values
    box_muller(u64(key), whole[:half], whole[half:])
    for index in range(len(values) * (len(values) % 2)):
        values[index] = whole[index]


@strict_kernel
def box_muller(key: np.uint64, cosines: Array, sines: Array) -> None:
    """Fill both arrays with standard normals.

    The 64-bit mixing has a loop of its own, so that the float32 loop can use vectors of twice as
    many numbers.
    """
    highs, lows = np.empty(_PAIRS_AT_ONCE, np.uint32), np.empty(_PAIRS_AT_ONCE, np.uint32)
    for first in range(0, len(cosines), _PAIRS_AT_ONCE):
        count = min(_PAIRS_AT_ONCE, len(cosines) - first)
        for index in range(count):
            bits = key + u64(first + index) * u64(_STRIDE)
            bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
            bits ^= bits >> u64(31)
            highs[index], lows[index] = bits >> u64(32), bits
        _transform(highs, lows, cosines[first : first + count], sines[first : first + count])


@strict_helper
def _transform(highs: Array, lows: Array, cosines: Array, sines: Array) -> None:
    for index in range(len(cosines)):
        high = highs[index]
        # -2 ln u, from u = m 2^e with m within a factor √2 of 1, and ln m = 2 atanh(s).
        uniform = f32((f32(i32(high >> np.uint32(1))) + f32(0.5)) * f32(2.0**-31))
        exponent = i32((uniform.view(i32) - i32(0x3F3504F3)) >> i32(23))
        mantissa = i32(uniform.view(i32) - (exponent << i32(23))).view(f32)
        s = (mantissa - f32(1)) / (mantissa + f32(1))
        z = s * s
        atanh = s * fused(z, fused(z, fused(z, f32(1 / 7), f32(1 / 5)), f32(1 / 3)), f32(1))
        radius = np.sqrt(abs(fused(f32(-4), atanh, f32(-2 * math.log(2)) * f32(exponent))))

        # An angle in the right half-plane; one more bit picks the half.
        a = f32(i32(lows[index])) * f32(math.pi / 2**32)
        z = a * a
        odd = fused(z, fused(z, f32(-1 / 39916800), f32(1 / 362880)), f32(-1 / 5040))
        odd = fused(z, fused(z, odd, f32(1 / 120)), f32(-1 / 6))
        even = fused(z, fused(z, f32(2.0877e-9), f32(-1 / 3628800)), f32(1 / 40320))
        even = fused(z, fused(z, fused(z, even, f32(-1 / 720)), f32(1 / 24)), f32(-0.5))
        signed = radius if high & np.uint32(1) else -radius
        cosines[index] = signed * fused(z, even, f32(1))
        sines[index] = radius * a * fused(z, odd, f32(1))
