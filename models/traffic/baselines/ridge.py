"""Ridge regression that picks its own strength."""

from typing import NamedTuple, Self

import numpy as np

from filterbench.numerics.arrays import Array

#: Penalties for each row, on standardised features.
_STRENGTHS = np.array([1e-6, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1])
_BLOCKS, _LEVELS = 4, 6
FEWEST_ROWS = 24


class Ridge(NamedTuple):
    weights: Array
    intercept: float
    #: Rising predictions, and the mean square of the held-out errors about each.
    levels: Array
    variances: Array

    @classmethod
    def fitted(cls, features: Array, target: Array) -> Self:
        """To (rows, features) and (rows,), in order of time: whole blocks are held out in turn."""
        centre, scale, mean = features.mean(axis=0), features.std(axis=0), target.mean()
        scale = np.where(scale > 1e-9 * (1 + abs(centre)), scale, np.inf)
        blocks = np.array_split((features - centre) / scale, _BLOCKS)
        wanted = np.array_split(target - mean, _BLOCKS)
        grams = np.array([x.T @ x for x in blocks])
        products = np.array([y @ x for x, y in zip(blocks, wanted, strict=True)])
        gram, product, rows = grams.sum(axis=0), products.sum(axis=0), len(target)
        held_out = mean + np.concatenate(
            [
                x @ _solutions(gram - own_gram, product - own_product, rows - len(x))
                for x, own_gram, own_product in zip(blocks, grams, products, strict=True)
            ]
        )
        squares = (held_out - target[:, None]) ** 2
        best = squares.sum(axis=0).argmin()
        weights = _solutions(gram, product, rows)[:, best] / scale
        groups = np.array_split(held_out[:, best].argsort(), min(_LEVELS, rows // FEWEST_ROWS))
        levels, variances = (
            np.array([each[group, best].mean() for group in groups]) for each in (held_out, squares)
        )
        return cls(weights, mean - centre @ weights, levels, variances)

    def __call__(self, features: Array) -> tuple[float, float]:
        """The prediction for one row, and its variance."""
        value = float(features @ self.weights + self.intercept)
        return value, float(np.interp(value, self.levels, self.variances))


def _solutions(gram: Array, product: Array, rows: int) -> Array:
    """The weights for every strength, (features, strengths)."""
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(
        vectors @ ((product @ vectors)[:, None] / (values[:, None] + rows * _STRENGTHS))
    )
