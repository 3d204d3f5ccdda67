"""The image of a normal under any function, from its values at 2 n + 1 points.

The points are the mean, then n on one side of it, then their opposites. `square_roots` says what
normals and images are.
"""

import math

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import helper, kernel

_EPSILON = float(np.finfo(float).eps)
_ROUNDINGS = 64 * _EPSILON  # A function's value may be off by this share of its terms.
_LEAST_STEP = 1e-7  # About the root of float64's precision.
_LEAST_STEP_IN_FLOAT32, _MOST_SDS = 3e-4, 0.05
_ACCURACY = 1e-5  # In sds. Points are moved apart if rounding would cause a larger error.


@helper
def _rounding(normal: Array, n: int) -> float:
    """The largest rounding error of a mean, in its variable's sd."""
    worst = 0.0
    for j in range(n):
        if normal[1, j] > 0:
            worst = max(worst, abs(normal[0, j]) / math.sqrt(normal[1, j]))
    return _EPSILON * worst


@kernel
def difference_points(normal: Array, n: int, share: float, may_be_float32: bool) -> Array:
    """Points (2 n + 1, n) that each move one variable by this share of its sd."""
    points, share = np.empty((2 * n + 1, n)), max(share, min(1.0, _rounding(normal, n) / _ACCURACY))
    for i in range(2 * n + 1):
        for j in range(n):
            points[i, j] = normal[0, j]
    for j in range(n):
        # The floor is a share of the value, so that no step depends on the variables' units.
        sd, size = math.sqrt(normal[1, j]), abs(normal[0, j])
        step = max(share * sd, _LEAST_STEP * size)
        if may_be_float32:
            step = max(step, min(_LEAST_STEP_IN_FLOAT32 * size, _MOST_SDS * sd))
        points[1 + j, j] += step
        points[1 + n + j, j] -= step
    return points


@kernel
def tangent_image(normal: Array, points: Array, values: Array) -> Array:
    """f(mean) and U Jᵀ, with the Jacobian J from central differences."""
    n, outputs = points.shape[1], values.shape[1]
    image, slopes = np.zeros((2 + n, outputs)), np.zeros((n, outputs))
    root, magnified = np.zeros((n, n)), 0.0
    for k in range(n):
        # A variable that is known passes on no variance, whatever its slope.
        if normal[1, k] > 0:
            step, sd = points[1 + k, k] - points[1 + n + k, k], math.sqrt(normal[1, k])
            for j in range(outputs):
                slopes[k, j] = (values[1 + k, j] - values[1 + n + k, j]) / step
                image[1, j] += abs(slopes[k, j]) * (abs(normal[0, k]) + step)
            magnified += sd / step
            for i in range(k + 1):
                root[i, k] = normal[2 + i, k]
    np.dot(root, slopes, image[2:])
    for j in range(outputs):
        image[0, j] = values[0, j]
        image[1, j] = _ROUNDINGS * magnified * (image[1, j] + abs(values[0, j]))
    return image


@kernel
def sigma_points(normal: Array, n: int, alpha: float, kappa: float) -> tuple[Array, float]:
    """The mean ± α √(n + κ) times each row of the root, (2 n + 1, n); and the α that was used.

    The mean of the image has a rounding error that grows as 1 / α², so α may be raised, up to 1.
    """
    alpha = max(alpha, min(1.0, math.sqrt(_rounding(normal, n) / _ACCURACY / (n + kappa))))
    points, reach = np.empty((2 * n + 1, n)), alpha * math.sqrt(n + kappa)
    for j in range(n):
        points[0, j] = normal[0, j]
    for i in range(n):
        for j in range(n):
            step = reach * normal[2 + i, j]
            points[1 + i, j], points[1 + n + i, j] = normal[0, j] + step, normal[0, j] - step
    return points, alpha


@kernel
def unscented_image(values: Array, alpha: float, beta: float, kappa: float) -> Array:
    """The unscented transform, as sums of squares with no negative weight.

    With c = α √(n + κ), each pair of points gives a slope A = (f₊ - f₋) / 2c and a bend
    B = (f₊ + f₋ - 2 f₀) / 2c. The mean is f₀ + δ, where δ = Σ B / c, and the covariance is
    AᵀA + (B - B̄)ᵀ(B - B̄) + (β + α² κ / n) δᵀδ. A last factor below 0 counts as 0.
    """
    n, outputs = len(values) // 2, values.shape[1]
    image, reach = np.zeros((2 + 2 * n, outputs)), alpha * math.sqrt(n + kappa)
    for i in range(n):
        for j in range(outputs):
            above, below = values[1 + i, j] - values[0, j], values[1 + n + i, j] - values[0, j]
            is_rounding = abs(above + below) <= 4 * _EPSILON * (abs(values[0, j]) + abs(above))
            image[2 + i, j] = (above - below) / (2 * reach)
            image[2 + n + i, j] = 0.0 if is_rounding else (above + below) / (2 * reach)
            image[0, j] += image[2 + n + i, j] / reach
            image[1, j] += abs(image[2 + i, j]) + abs(image[2 + n + i, j])
    weight = math.sqrt(max(beta + alpha**2 * kappa / n, 0.0) / n) - reach / n
    for i in range(n):
        for j in range(outputs):
            image[2 + n + i, j] += weight * image[0, j]
    for j in range(outputs):
        image[0, j] += values[0, j]
        image[1, j] = _ROUNDINGS * (8 * image[1, j] + abs(values[0, j]) / reach)
    return image
