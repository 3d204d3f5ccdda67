"""What the models that integrate a differential equation share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench import Array, InputError, Model, Range, well_behaved
from filterbench.numerics.normals import standard_normal
from filterbench.plugins.settings import NonNegative

Substeps = Annotated[int, Range(1, 1_000_000)]

_IMAGINARY_STEP = 1e-30  # Its square vanishes beside any state, so the derivative is exact.


@well_behaved
class Flow(Model):
    """A cycle is `substeps` integration steps, and then normal noise of `noise_sd` on the state."""

    #: The integration steps, each of `dt`, in one cycle.
    substeps: Substeps = 1
    #: The sd of the normal noise that is added to every variable once a cycle.
    noise_sd: NonNegative = 0.0

    time_units = "cycles"

    @abstractmethod
    def drift(self, ensemble: Array, t: int) -> Array:
        """The ensemble one cycle later, without the noise, as a new array."""

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        moved = self.drift(ensemble, t)
        if self.noise_sd:
            moved += self.noise_sd * standard_normal(moved.shape, rng)
        return moved


def complex_step(advance: Callable[[Array], Array], state: Array, directions: Array) -> Array:
    """The derivative of `advance` at `state` (size,) along each row of `directions` (k, size).

    It is the imaginary part of a tiny imaginary step (Squire and Trapp 1998), which subtracts
    nothing and so loses no digits. `advance` must be a polynomial that takes complex numbers.
    """
    nudged = np.ascontiguousarray(state + 1j * _IMAGINARY_STEP * directions)
    derivative: Array = advance(nudged).imag / _IMAGINARY_STEP
    return derivative


def require_columns(ensemble: Array, size: int) -> None:
    """A kernel does not check its indices, so an array of another shape must not reach it."""
    if ensemble.shape[1:] != (size,):
        raise InputError(f"the ensemble must be (members, {size}), not {ensemble.shape}")
