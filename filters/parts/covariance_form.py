"""Between the square-root form and the covariances of earlier releases.

Their `kf`, `ekf` and `ukf` had the methods `predict` and `update`, which a subclass may replace or
call, and their checkpoints hold covariances.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array

from .kernels.square_roots import analysis, forecast
from .normals import covariance_of, normal_of, root_of, root_of_covariance, root_of_rows

Batch = Callable[[Array], Array]  # From states (k, n) to states or readings (k, ...).
#: From a function, a normal and the state's size, to the function's image.
Transform = Callable[[Batch, Array, int], Array]


class Updated(NamedTuple):
    """The analysis, the innovation and its covariance, under the names that filterpy gives them."""

    x: Array
    P: Array
    y: Array
    S: Array


def predicted(transform: Transform, x: Array, P: Array, f: Batch, Q: Array) -> tuple[Array, Array]:
    image = transform(f, normal_of(x, root_of_covariance(P)), len(x))
    found = forecast(image, root_of_covariance(Q), 0)
    return found[0], covariance_of(found, len(x))


def updated(transform: Transform, x: Array, P: Array, h: Batch, R: Array, y: Array) -> Updated:
    normal, n, y = normal_of(x, root_of_covariance(P)), len(x), np.array(y, float)
    image = transform(h, normal, n)
    found = analysis(normal, n, image, root_of_covariance(R), y, 1.0)[0]
    mean, rows = image[0, : len(y)], image[2:, : len(y)]
    return Updated(found[0], covariance_of(found, n), y - mean, rows.T @ rows + R)


def with_moments(prior: Array, x: Array, P: Array) -> Array:
    """The normal N(x, P), which is linked to the step before as the forecast `prior` is."""
    n, root = len(x), root_of_covariance(P)
    if prior.shape[1] == n:
        return normal_of(x, root)
    U, G, E = root_of(prior, n), prior[2 : 2 + n, n:], prior[2 + n :, n:]
    # The forecast's z is (state - its mean) U⁺. Dividing out the sds makes units irrelevant.
    scale = np.sqrt(np.where(prior[1, :n] > 0, prior[1, :n], 1))
    gain = np.linalg.pinv(U / scale, 1e-12) / scale[:, None] @ G
    unexplained = root_of_rows(np.vstack([E, G - U @ gain]))
    mean = np.concatenate([x, prior[0, n:] + (x - prior[0, :n]) @ gain])
    return normal_of(mean, np.block([[root, root @ gain], [np.zeros((n, n)), unexplained]]))
