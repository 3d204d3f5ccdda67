"""Members for which a plugin's model has failed, as a stiff solver now and then does."""

import numpy as np

from .arrays import Array, Indices

NONE_FAILED: Indices = np.empty(0, int)


def replace_failed(ensemble: Array) -> tuple[Array, Indices]:
    """The ensemble with a copy of a sound member for each that is not finite, and their rows.

    If half or more have failed, it is the ensemble that has blown up.
    """
    if np.isfinite(ensemble.sum()):
        return ensemble, NONE_FAILED
    is_sound = np.isfinite(ensemble).all(axis=1)
    failed, sound = np.flatnonzero(~is_sound), np.flatnonzero(is_sound)
    if len(failed) >= len(sound):
        share = f"{len(failed)} of {len(ensemble)} members"
        raise FloatingPointError(f"the model's step gave NaN or infinity for {share}")
    mended = ensemble.copy()
    mended[failed] = ensemble[sound[: len(failed)]]
    return mended, failed
