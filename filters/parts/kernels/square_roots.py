"""The Kalman filter and its smoother in square-root form, by orthogonal transformations alone.

A *normal* is one array (2 + m, m): a row of means, a row of variances, and an upper triangular
root U of the covariance UᵀU. Its first n columns are the state, x = mean + z U, where z is standard
normal. Where U has 0 on its diagonal, that whole row is 0.

For a smoother, the z of the step before is filtered too, in further columns:

    [x(t), z(t - 1)] = [mean, b] + [z(t), e] [[U, G], [0, E]]

No later reading tells of e. So the pass back is z(t - 1) = b + z(t) G + e E. This is the smoother
of Rauch, Tung and Striebel, but it inverts nothing, and G never magnifies an error.

An *image* (2 + n + more, at least outputs) is a function of the state in the same terms: its mean,
a bound on the rounding errors of the other rows, its response to each of the n values of z, and the
roots of any covariance that z does not explain.
"""

import math
from typing import Any

import numpy as np

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import helper, kernel, outlined_kernel
from filterbench.numerics.simd import filled, load, plus_scaled, store

_WIDTH = 8  # Of a vector. Working arrays are a whole number of vectors wide.
_LARGE = 64  # From about this many rows and columns on, BLAS is quicker than the loops here.
# BLAS applies a block of reflections to a strip of columns, which stays in the cache.
_BLOCK, _STRIP = 4 * _WIDTH, 12 * _WIDTH
_ZERO: Any = np.int64(0)  # For a literal 0, Numba would compile a helper once more.
_TINY = 1e-150  # The square of anything smaller is about to underflow.
#: What cancellation leaves of a value, up to this share of it, is taken for rounding.
ROUNDING = 1e-13
# A root has settled when a step changes it by under this share. The error of then keeping it is at
# most this times the number of steps.
_SETTLED = 2e-15
_NOT_A_COVARIANCE = 1e-6  # Of the correlations that a root leaves unexplained.
_LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)


# Triangular roots.


@kernel
def _zeros(rows: int, columns: int) -> Array:
    return np.zeros((rows, (columns + _WIDTH - 1) & -_WIDTH))


@helper
def _copy(source: Array, row: int, column: int, target: Array, to: int, at: int, n: int) -> None:
    """target[to, at : at + n] = source[row, column : column + n]"""
    i, j, k, m = np.uint64(row), np.uint64(column), np.uint64(to), np.uint64(at)
    for step in range(np.uint64(n)):
        target[k, m + step] = source[i, j + step]


@helper
def _pivot(rows: Array, count: int, j: int, floor: float) -> int:
    """The row that is largest in column `j`; -1 if the column sums to under `floor`."""
    total, largest, pivot = 0.0, 0.0, -1
    for i in range(count):
        size = abs(rows[np.uint64(i), np.uint64(j)])
        total += size
        if size > largest:
            largest, pivot = size, i
    return -1 if total <= floor + _TINY else max(pivot, 0)


@helper
def _promote(
    top: Array, j: int, start: int, rows: Array, pivot: int, count: int, is_empty: bool
) -> None:
    """Swap top[j] and rows[pivot] from column `start`. For an empty one, the last row moves up."""
    for at in range(start, top.shape[1], _WIDTH):
        other = load(rows, count - 1, at) if is_empty else load(top, j, at)
        store(top, j, at, load(rows, pivot, at))
        store(rows, pivot, at, other)


@helper
def _reflect(top: Array, rows: Array, count: int, j: int, stop: int, work: Array) -> float:
    """Reflect column `j` of the rows into top[j], in the columns before `stop`.

    `work[1]` gets the column over top[j, j]. Gives the new top[j, j] over the old one.
    """
    i: Any
    zero, inverse, squares = filled(0.0), 1 / top[j, j], 1.0
    for i in range(np.uint64(count)):
        work[1, i] = ratio = rows[i, np.uint64(j)] * inverse
        squares += ratio * ratio
    norm = math.sqrt(squares)
    share, scale = 1 / (1 + norm), math.copysign(1 / norm, inverse)
    for at in range(j & -_WIDTH, stop, _WIDTH):
        head, summed = load(top, j, at), zero
        for i in range(np.uint64(count)):
            summed = plus_scaled(summed, work[1, i], load(rows, i, at))
        store(top, j, at, plus_scaled(zero, scale, plus_scaled(head, 1.0, summed)))
        step = plus_scaled(zero, -abs(scale), plus_scaled(head, share, summed))
        for i in range(np.uint64(count)):
            store(rows, i, at, plus_scaled(load(rows, i, at), work[1, i], step))
    return math.copysign(norm, inverse)


@kernel
def _eliminate(top: Array, rows: Array, count: int, first: int, last: int, work: Array) -> int:
    """Reflect the first `count` of `rows` into the triangle `top`, for these columns.

    topᵀ top + rowsᵀ rows stays the same. The largest row is the pivot, so that a small row keeps
    its digits beside a huge one. A column that sums to under its `work[0]` counts as 0, and
    `work[1]` is scratch. Rounding is left below the diagonal. Gives the number of rows that remain.
    """
    width = top.shape[1]
    while first < last and count * (width - first) >= _LARGE**2 and width - first > 2 * _BLOCK:
        stop = min((first & -_WIDTH) + _BLOCK, last)
        count, first = _eliminate_block(top, rows, count, first, stop, work), stop
    for j in range(first, last):
        pivot = _pivot(rows, count, j, work[0, j])
        if pivot >= 0:
            if abs(rows[pivot, j]) > top[j, j]:
                is_empty = top[j, j] == 0
                _promote(top, j, j & -_WIDTH, rows, pivot, count, is_empty)
                count -= is_empty
            _reflect(top, rows, count, j, width, work)
    return count


@outlined_kernel
def _eliminate_block(
    top: Array, rows: Array, count: int, first: int, last: int, work: Array
) -> int:
    """`_eliminate` for a few columns, with the same pivots. BLAS reflects the later ones at once.

    Reflection k is I - τ v vᵀ, where v is column k of V, whose rows go with top[first:last] and
    then `rows`. A swap of two rows swaps those of V too, so the earlier reflections can wait.
    """
    size, stop = last - first, (last + _WIDTH - 1) & -_WIDTH
    V, tau, signs = np.zeros((size + count, _BLOCK)), np.zeros(size), np.zeros(size)
    for k in range(size):
        j, signs[k] = first + k, 1.0
        pivot = _pivot(rows, count, j, work[0, j])
        if pivot >= 0:
            if abs(rows[pivot, j]) > top[j, j]:
                is_empty = top[j, j] == 0
                _promote(top, j, j & -_WIDTH, rows, pivot, count, is_empty)
                _promote(V, k, _ZERO, V[size:], pivot, count, is_empty)
                count -= is_empty
            growth = _reflect(top, rows, count, j, stop, work)
            V[k, k], tau[k], signs[k] = 1.0, 1 + 1 / abs(growth), -math.copysign(1.0, growth)
            for i in range(count):
                V[size + i, k] = work[1, i] / (1 + abs(growth))
    _reflect_later(top[first:last], rows, stop, V[: size + count], tau, signs)
    return count


@outlined_kernel
def _reflect_later(top: Array, rows: Array, stop: int, V: Array, tau: Array, signs: Array) -> None:
    """Reflect the columns from `stop` on, as C - V W for each strip C. Then sign top's rows."""
    size, zero, overlaps = len(top), filled(0.0), np.dot(V.T, V)
    for start in range(stop, top.shape[1], _STRIP):
        width = min(_STRIP, top.shape[1] - start)
        C = np.empty((len(V), width))
        for i in range(len(V)):
            source, row = (top, i) if i < size else (rows, i - size)
            for at in range(0, width, _WIDTH):
                store(C, i, at, load(source, row, start + at))
        W = np.dot(V.T, C)
        for k in range(size):  # Each reflection meets what the earlier ones have left.
            for at in range(0, width, _WIDTH):
                total = load(W, k, at)
                for i in range(k):
                    total = plus_scaled(total, -overlaps[k, i], load(W, i, at))
                store(W, k, at, plus_scaled(zero, tau[k], total))
        np.dot(V, W, C)
        for i in range(len(V)):
            target, row, sign = (top, i, signs[i]) if i < size else (rows, i - size, 1.0)
            for at in range(0, width, _WIDTH):
                left = plus_scaled(load(target, row, start + at), -1.0, load(C, i, at))
                store(target, row, start + at, plus_scaled(zero, sign, left))


@kernel
def triangular(given: Array, floors: Array) -> Array:
    """An upper triangular U (n, n) with UᵀU = givenᵀ given, for `given` (k, n).

    What the earlier columns do not explain of a column is 0, if it is under its floor (n,).
    """
    count, n = given.shape
    top, rows, work = _zeros(n, n), _zeros(count, n), _zeros(2, max(count, n))
    for i in range(count):
        _copy(given, i, 0, rows, i, 0, n)
    for j in range(n):
        work[0, j] = floors[j]
    _eliminate(top, rows, count, _ZERO, n, work)
    root = np.zeros((n, n))
    for i in range(n):
        _copy(top, i, i, root, i, i, n - i)
    return root


@kernel
def triangular_root(covariance: Array) -> tuple[Array, bool]:
    """The root (n, n) of a covariance that may be singular, and whether it is a covariance.

    This is Cholesky's method on the correlations, with pivots.
    """
    n = len(covariance)
    left, rows, sd, inverse = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n), np.zeros(n)
    is_diagonal = is_valid = True
    for i in range(n):
        sd[i] = rows[i, i] = math.sqrt(covariance[i, i])
        inverse[i] = 1 / sd[i] if sd[i] > 0 else 1.0
        is_valid &= sd[i] < np.inf
    for i in range(n):
        for j in range(n):
            left[i, j] = covariance[i, j] * inverse[i] * inverse[j]
            is_diagonal &= (i == j) | (covariance[i, j] == 0)
    if is_diagonal:
        return rows, is_valid
    for k in range(n):
        pivot = 0
        for i in range(n):
            pivot = i if left[i, i] > left[pivot, pivot] else pivot
        is_more = left[pivot, pivot] > 4e-16 * n
        row, scale = rows[k], 1 / math.sqrt(left[pivot, pivot]) if is_more else 0.0
        for j in range(n):
            row[j] = left[pivot, j] * scale
        for i in range(n):
            for j in range(n):
                left[i, j] -= row[i] * row[j]
    for i in range(n):
        for j in range(n):
            rows[i, j] *= sd[j]
            is_valid &= abs(left[i, j]) < _NOT_A_COVARIANCE
    for j in range(n):
        sd[j] *= ROUNDING
    return triangular(rows, sd), is_valid


@kernel
def _normal(top: Array, first: int, m: int, n: int, inflation: float) -> Array:
    """The normal whose root is `top` from row and column `first`. The mean is its last row."""
    normal = np.zeros((2 + m, m))
    _copy(top, len(top) - 1, first, normal, _ZERO, _ZERO, m)
    for i in range(m):
        _copy(top, first + i, first + i, normal, 2 + i, i, m - i)
    total = 0.0
    for j in range(np.uint64(n)):
        variance = 0.0
        for i in range(np.uint64(2), j + np.uint64(3)):
            normal[i, j] = value = normal[i, j] * inflation
            variance += value * value
        normal[1, j] = variance
        total += variance + abs(normal[0, j])
    if not total < np.inf:
        raise FloatingPointError("the mean or the covariance is not finite")
    return normal


# One cycle.


@outlined_kernel
def _root_times(normal: Array, matrix: Array, product: Array) -> None:
    """product = U matrix, for the root U of the first len(matrix) columns."""
    n = len(matrix)
    root = np.empty((n, n))
    for i in range(n):
        _copy(normal, 2 + i, _ZERO, root, i, _ZERO, n)
    np.dot(root, matrix, product)


@kernel
def affine_image(normal: Array, matrix: Array, offset: Array) -> Array:
    """The image of matrix x + offset, for `matrix` (outputs, n)."""
    outputs, n = matrix.shape
    image, columns = _zeros(2 + n, outputs), _zeros(n, outputs)
    for k in range(n):
        sd = 0.0
        for i in range(k + 1):
            sd += abs(normal[2 + i, k])
        for j in range(outputs):
            columns[k, j] = matrix[j, k]
            image[0, j] += matrix[j, k] * normal[0, k]
            image[1, j] += abs(matrix[j, k]) * sd * ROUNDING
    for j in range(outputs):
        image[0, j] += offset[j]
    if n >= _LARGE:
        _root_times(normal, columns, image[2:])
        return image
    for i in range(np.uint64(n)):
        row = i + np.uint64(2)
        for at in range(0, outputs, _WIDTH):
            total = filled(0.0)
            for k in range(i, np.uint64(n)):
                total = plus_scaled(total, normal[row, k], load(columns, k, at))
            store(image, row, at, total)
    return image


@kernel
def forecast(image: Array, noise: Array, linked: int) -> Array:
    """The normal of the model's `image` plus a noise with the root `noise` (n, n).

    It has `linked` further columns: none, or at least n, of which the first n are the earlier z.
    """
    n, count = len(noise), len(image) - 2
    m = n + linked
    top, rows, work = _zeros(m + 1, m), _zeros(count, m), _zeros(2, max(count, m))
    _copy(image, _ZERO, _ZERO, top, m, _ZERO, n)
    for i in range(n):
        _copy(noise, i, i, top, i, i, n - i)
        if linked:
            rows[i, n + i] = 1.0
    for i in range(count):
        _copy(image, 2 + i, _ZERO, rows, i, _ZERO, n)
    _eliminate(top, rows, count, _ZERO, m, work)
    return _normal(top, _ZERO, m, n, 1.0)


@kernel
def _present(reading: Array) -> Indices:
    sensors, count = np.empty(len(reading), np.int64), 0
    for j in range(len(reading)):
        sensors[count] = j
        count += reading[j] == reading[j]
    return sensors[:count]


@kernel
def _joint(normal: Array, n: int, image: Array, noise: Array, sensors: Indices) -> Array:
    """The triangular root of the present readings, then the normal's columns; and a spare row."""
    m, p = normal.shape[1], len(sensors)
    count, most = len(image) - 2, len(image) - 2 + len(noise) - p
    top, rows, work = _zeros(p + m + 1, p + m), _zeros(most, p + m), _zeros(2, max(most, p + m))
    for i in range(count):
        for j in range(p):
            rows[i, j] = image[2 + i, sensors[j]]
    for i in range(m):  # The rows of E are triangular already, and no reading sees them.
        _copy(normal, 2 + i, i, rows if i < n else top, i if i < n else p + i, p + i, m - i)
    k, has_exact = 0, False
    for i in range(len(noise)):
        if k < p and sensors[k] == i:
            for j in range(k, p):
                top[k, j] = noise[i, sensors[j]]
            if noise[i, i] == 0:  # An exact sensor may repeat what is known, and then adds nothing.
                work[0, k], has_exact = image[1, i] + 4e-16 * abs(image[0, i]), True
                for other in range(i):
                    work[0, k] += ROUNDING * abs(noise[other, i])
            k += 1
        else:  # A silent sensor's error may be a part of the others'.
            is_shared = False
            for j in range(k, p):
                rows[count, j] = noise[i, sensors[j]]
                is_shared |= rows[count, j] != 0
            count += is_shared
    count = _eliminate(top, rows, count, _ZERO, p, work)
    for j in range(n if has_exact else 0):
        after = 0.0
        for i in range(count):
            after += rows[i, p + j] ** 2
        for i in range(count if after <= ROUNDING**2 * normal[1, j] else 0):
            rows[i, p + j] = 0.0
    _eliminate(top, rows, count, p, p + m, work)
    return top


@helper
def _condition(joint: Array, p: int) -> float:
    """Move the joint's last row, the mean less the readings, until its first `p` values are 0.

    Gives the log density of the readings, without its `_log_scale`.
    """
    last, squares = len(joint) - 1, 0.0
    for j in range(p):
        if joint[j, j] != 0:
            white = -joint[last, j] / joint[j, j]
            squares += white * white
            for at in range(j & -_WIDTH, joint.shape[1], _WIDTH):
                moved = plus_scaled(load(joint, last, at), white, load(joint, j, at))
                store(joint, last, at, moved)
    return -squares / 2


@helper
def _log_scale(joint: Array, p: int) -> float:
    total = 0.0
    for j in range(p):
        if joint[j, j] != 0:
            total += math.log(joint[j, j]) + _LOG_ROOT_2_PI
    return total


@kernel
def analysis(
    normal: Array, n: int, image: Array, noise: Array, reading: Array, inflation: float
) -> tuple[Array, Array, int, float, float, float]:
    """The normal given a `reading` (sensors,): the sensors' `image` plus an error of root `noise`.

    With it come the reading's predicted mean and variance (2, sensors); how many sensors were
    present; their log density; and the mean and the mean square of the standardised innovations.
    """
    sensors, m = _present(reading), normal.shape[1]
    joint, p = _joint(normal, n, image, noise, sensors), len(sensors)
    predicted = np.empty((2, len(reading)))
    for j in range(len(reading)):
        predicted[0, j] = predicted[1, j] = np.nan
    total = squares = 0.0
    for k in range(p):
        j, variance = sensors[k], 0.0
        for i in range(k + 1):
            variance += joint[i, k] ** 2
        predicted[0, j], predicted[1, j] = image[0, j], variance
        joint[p + m, k] = miss = image[0, j] - reading[j]
        white = -miss / math.sqrt(variance) if variance else 0.0
        total, squares = total + white, squares + white * white
    _copy(normal, _ZERO, _ZERO, joint, p + m, p, m)
    evidence = _condition(joint, p) - _log_scale(joint, p)
    return _normal(joint, p, m, n, inflation), predicted, p, evidence, total / p, squares / p


# A whole series.


@helper
def _has_settled(before: Array, after: Array, n: int) -> bool:
    """Whether two normals have the same root of the state, to within rounding."""
    for j in range(n):
        room = _SETTLED * math.sqrt(after[1, j])
        if abs(after[2 + j, j] - before[2 + j, j]) > 16 * _SETTLED * after[2 + j, j]:
            return False
        for i in range(2, 2 + j):
            if abs(after[i, j] - before[i, j]) > room:
                return False
    return True


@helper
def _affine(matrix: Array, x: Array, row: int) -> float:
    total = 0.0
    for k in range(np.uint64(matrix.shape[1])):
        total += matrix[row, k] * x[k]
    return total


@kernel
def filter_steps(
    normal: Array,
    readings: Array,
    model: tuple[Array, Array, Array],
    sensors: tuple[Array, Array, Array],
    inflation: float,
    moments: Array,
    kept: tuple[Array, Array, Indices],
) -> tuple[Array, float]:
    """The cycles of some readings (steps, sensors), from the `normal` before them.

    `model` and `sensors` are `AffineMaps`. It fills `moments` (2, steps, n) with the analyses'
    means and variances, and for a smoother `kept`, as `smooth_steps` takes it. Gives the last
    normal, and the log evidence, which is NaN if a noise is no covariance.

    While the matrices and the present sensors stay the same, the root settles, and from then on
    only the mean is computed.
    """
    (F, shift, Q), (H, offset, R), (means, normals, normal_of) = model, sensors, kept
    n, m = F.shape[1], means.shape[1]
    is_fixed = len(F) == len(Q) == len(H) == len(R) == 1
    model_noise = noise = joint = normal
    present, x = _present(readings[0]), np.zeros(n)
    evidence = log_scale = 0.0
    is_settled, stored = False, 0
    for t in range(len(readings)):
        reading = readings[t]
        c, d = shift[min(t, len(shift) - 1)], offset[min(t, len(offset) - 1)]
        for j in range(len(reading) if is_settled else 0):
            is_settled &= (reading[j] == reading[j]) == (readings[t - 1, j] == readings[t - 1, j])
        transition, operator = F[min(t, len(F) - 1)], H[min(t, len(H) - 1)]
        was_settled = is_settled
        if not is_settled:
            is_valid = is_also_valid = True
            if t < len(Q):
                model_noise, is_valid = triangular_root(Q[t])
            if t < len(R):
                noise, is_also_valid = triangular_root(R[t])
            if not (is_valid and is_also_valid):
                return normal, np.nan
            prior = forecast(affine_image(normal, transition, c), model_noise, m - n)
            present = _present(reading)
            joint = _joint(prior, n, affine_image(prior, operator, d), noise, present)
            log_scale = _log_scale(joint, len(present))
        p = len(present)
        mean = joint[p + m]
        for i in range(n):
            x[i] = _affine(transition, normal[0], i) + c[i]
        for k in range(p):
            mean[k] = _affine(operator, x, present[k]) + d[present[k]] - reading[present[k]]
        for i in range(m):
            mean[p + i] = x[i] if i < n else 0.0
        evidence += _condition(joint, p) - log_scale
        if was_settled:
            _copy(joint, p + m, p, normal, _ZERO, _ZERO, m)
        else:
            before, normal = normal, _normal(joint, p, m, n, inflation if p else 1.0)
            is_settled = is_fixed and _has_settled(before, normal, n)
        for i in range(n):
            moments[0, t, i], moments[1, t, i] = normal[0, i], normal[1, i]
        if m > n:
            for i in range(0 if was_settled else 2 + m):
                _copy(normal, i, _ZERO, normals[stored], i, _ZERO, m)
            stored += not was_settled
            normal_of[t] = stored - 1
            _copy(normal, _ZERO, _ZERO, means, t, _ZERO, m)
    return normal, evidence


@kernel
def smooth_steps(white: Array, kept: tuple[Array, Array, Indices], moments: Array) -> Array:
    """The pass back over some steps, from `white`: the normal of the last one's z, given all.

    `kept` holds the analyses: their means (steps, 2 n), some normals (k, 2 + 2 n, 2 n), and for
    each step the one that has its root. It fills `moments` (2, steps, n) with the smoothed means
    and variances, and gives the normal of the z of the step before the first.
    """
    means, normals, normal_of = kept
    n = white.shape[1]
    root, both, work = _zeros(n, 2 * n), _zeros(n + 1, 2 * n), _zeros(2, n)
    top, rows, z, variance = _zeros(n + 1, n), _zeros(n, n), np.zeros((1, n)), np.zeros(n)
    _copy(white, _ZERO, _ZERO, z, _ZERO, _ZERO, n)
    is_settled = False
    for t in range(len(means) - 1, -1, -1):
        normal = normals[normal_of[t]]
        if t == len(means) - 1 or normal_of[t] != normal_of[t + 1]:
            is_settled = False
            for i in range(n):
                _copy(normal, 2 + i, _ZERO, root, i, _ZERO, 2 * n)
        # [x, the earlier z] = mean + z [U, G], for the mean of z and for each row of its root.
        for i in range(n if is_settled else 0, n + 1):
            factors, first = (white[2 + i], i) if i < n else (z[0], 0)
            for at in range(0, 2 * n, _WIDTH):
                total = filled(0.0)
                for k in range(np.uint64(first), np.uint64(n)):
                    total = plus_scaled(total, factors[k], load(root, k, at))
                store(both, i, at, total)
        if not is_settled:
            for j in range(n):
                variance[j] = 0.0
            for i in range(n):
                for j in range(np.uint64(n)):
                    variance[j] += both[i, j] ** 2
                _copy(both, i, n, rows, i, _ZERO, n)
                _copy(normal, 2 + n + i, n, top, i, _ZERO, n)
            _eliminate(top, rows, n, _ZERO, n, work)
            later, white = white, _normal(top, _ZERO, n, n, 1.0)
            is_settled = _has_settled(later, white, n)
        for j in range(n):
            moments[0, t, j], moments[1, t, j] = means[t, j] + both[n, j], variance[j]
            z[0, j] = means[t, n + j] + both[n, n + j]
    _copy(z, _ZERO, _ZERO, white, _ZERO, _ZERO, n)
    return white
