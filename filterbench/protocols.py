"""What only some models and observations can do. A filter that needs one refuses a pair without."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

from .arrays import Array

__all__ = ["Drifting", "LinearForm", "LinearGaussian", "LinearSensors", "Mapped"]


class LinearForm(NamedTuple):
    """x(0) ~ N(mean, covariance), and x(t) = transition x(t - 1) + N(0, noise)."""

    mean: Array
    covariance: Array
    transition: Array
    noise: Array


@runtime_checkable
class LinearGaussian(Protocol):
    """A model for which the Kalman filter is exact."""

    def linear_form(self) -> LinearForm: ...


@runtime_checkable
class LinearSensors(Protocol):
    """An observation that may be a matrix."""

    def linear_operator(self) -> Array | None:
        """H (sensors, size), or None where this instance is not linear."""
        ...


@runtime_checkable
class Drifting(Protocol):
    """A model of a continuous state, whose step can be taken without its noise."""

    def drift(self, ensemble: Array, t: int) -> Array: ...


@runtime_checkable
class Mapped(Protocol):
    """A model with places and moments that pictures should mark."""

    def landmarks(self) -> dict[str, Any]:
        """Plain data: `spans` as (name, start, end) positions, `events` as (name, time)."""
        ...
