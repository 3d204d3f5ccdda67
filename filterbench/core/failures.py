"""Members for which a model has failed, as a stiff solver now and then does."""

import numpy as np

from .arrays import Array, Indices
from .declarations import declared
from .stopwatch import uncounted

NONE_FAILED: Indices = np.empty(0, int)


def mended(model: object, ensemble: Array) -> tuple[Array, Indices]:
    """`replace_failed` of what this model gave, unless it declares that its results are valid."""
    if "valid_results" in declared(model):
        return ensemble, NONE_FAILED
    return uncounted(replace_failed, ensemble)


def replace_failed(ensemble: Array) -> tuple[Array, Indices]:
    """The ensemble with a copy of a sound member for each that is not finite, and their rows.

    If half or more have failed, it is the ensemble that has blown up.
    """
    if np.isfinite(ensemble.sum()):
        return ensemble, NONE_FAILED
    failed = np.flatnonzero(~np.isfinite(ensemble).all(axis=1))
    if 2 * len(failed) >= len(ensemble):
        share = f"{len(failed)} of {len(ensemble)} members"
        raise FloatingPointError(f"the model's step gave NaN or infinity for {share}")
    mended = ensemble.copy()
    mended[failed] = ensemble[stand_ins(failed, len(ensemble))]
    return mended, failed


def stand_ins(failed: Indices, members: int) -> Indices:
    """The sound members whose copies take the places of these."""
    return np.delete(np.arange(members), failed)[: len(failed)]
