"""What only some filters can do with a whole series of readings."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol, Self, TypeGuard, TypeVar, runtime_checkable

from ..numerics.arrays import Array
from .belief import Belief

T = TypeVar("T")


@runtime_checkable
class SeriesSmoothing(Protocol):
    """A filter whose `lag` may be `"all"`, so that every step is estimated from all the readings.

    The loop then keeps each belief, and calls `smooth_series` once, after the last reading. The
    result is the last belief's `revised`. Such a filter cannot run live.
    """

    #: How many readings back a reading revises, or `"all"`.
    lag: int | Literal["all"]

    def smooth_series(self, beliefs: Sequence[Belief]) -> Sequence[Belief]:
        """A smoothed belief for each of the filter's own, which are those of steps 0, 1, ...

        Whatever else the pass back needs, each cycle puts in its belief's `memory`.
        """
        ...


def smooths_series(method: object) -> TypeGuard[SeriesSmoothing]:
    """Whether this filter is set to smooth the whole series."""
    lag = getattr(method, "lag", None)
    return isinstance(lag, str) and lag == "all" and isinstance(method, SeriesSmoothing)


class SeriesMoments(NamedTuple):
    """A filter's means and variances at every step."""

    #: The analyses' means and variances, (2, steps + 1, size).
    filtered: Array
    #: Those of the smoothed beliefs, likewise; None if the filter does not smooth.
    smoothed: Array | None
    #: The log density of all the readings.
    log_evidence: float


@runtime_checkable
class SeriesFiltering(Protocol):
    """A filter with a pass of its own over a whole series, which gives the loop's numbers.

    `estimate` uses it in place of the loop. It holds only until a subclass replaces a method.
    """

    def filter_series(self, first: Belief, readings: Array) -> SeriesMoments | None:
        """From the belief that `start` gave, and the readings (steps, sensors).

        None leaves the work to the loop.
        """
        ...


@runtime_checkable
class RunningAhead(Protocol):
    """A filter that runs the model ahead of the readings, as for a climate or a spin-up."""

    def stop_at(self, last_step: int) -> None:
        """Ask the model for no step after this one, the last reading's: its inputs may end there.

        The loop calls this before `start`, unless the readings have no known end.
        """
        ...


@runtime_checkable
class Precomputed(Protocol):
    """A filter that only hands over estimates which were made elsewhere, as `external` does.

    It is shown a run's readings all at once, so a report vouches for neither its CPU time nor
    that each estimate used only earlier readings.
    """

    def for_trial(self, readings: Array, run: int) -> Self:
        """A copy that holds the estimates of this run, whose readings are (steps, sensors)."""
        ...


def for_trial(method: T, readings: Array, run: int) -> T:
    """The filter as it is to run on these readings. Only a `Precomputed` one sees them."""
    return method.for_trial(readings.copy(), run) if isinstance(method, Precomputed) else method
