"""A fit of a model's parameters."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..core.interfaces import Filter, Model, Observation
from ..errors import InputError
from ..numerics.arrays import Array
from ..scenarios.base import Scenario
from .comparing import cores

if TYPE_CHECKING:
    from ..fitting.result import Fit


def fit(
    build: Callable[..., Scenario],
    start: Mapping[str, float],
    filter: Filter | None = None,
    method: Literal["mle", "pmmh"] = "mle",
    priors: Mapping[str, Any] | None = None,
    seed: int = 0,
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    workers: int | None = 1,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> "Fit":
    """Fit a model's parameters to its readings, by a filter's likelihood. It gives a `Fit`.

    Values at which `build` raises a `ValueError`, or the filter blows up, count as impossible.

    Args:
        build: `build(**parameters)` gives the scenario, which is usually a `Recorded`.
        start: Each parameter's first value, by name.
        filter: Any `Filter` that has a likelihood. It runs without jitter or regularisation. By
            default it is `kf` where that is exact, and else `bootstrap_pf` with 1,000 particles.
        method: `"mle"` is maximum likelihood, which needs a filter that draws nothing. `"pmmh"` is
            particle marginal Metropolis-Hastings, which takes any.
        priors: Frozen SciPy distributions, by name. Their supports are bounds, which is all that
            `"mle"` takes from them.
        seed: Of all random numbers.
        bounds: `(least, greatest)` by name, with None for an open end. To `"pmmh"`, a parameter
            with two bounds and no prior is flat between them.
        chains: How many chains `"pmmh"` runs.
        draws: The draws that each keeps.
        warmup: The draws before those, in which the proposal is learnt. It is rounded up to 25s.
        workers: The cores to use; None is all. The result does not depend on it.
        out: A folder for the files and the report. The same fit resumes there, and goes on if it is
            given more `draws`.
        progress: Whether to show a progress bar.

    >>> import filterbench as fb
    >>> def build(variance):
    ...     constant = fb.FunctionModel(lambda x: x, initial=([0.0], 0.0))
    ...     gauge = fb.FunctionObservation(constant, lambda x: x, noise=variance)
    ...     return fb.Recorded(constant, gauge, [1.0, -2.0, 3.0, -2.0])
    >>> found = fb.fit(build, {"variance": 1.0}, bounds={"variance": (0, None)})
    >>> round(found.parameters["variance"], 3)
    4.5
    """
    from ..fitting.fit import FitSettings, run_fit
    from ..fitting.parameters import Parameters

    if not callable(build) or not isinstance(filter, Filter | None):
        raise InputError("give a function that builds the scenario, and one filter as an object")
    settings = FitSettings(
        method=method,
        seed=seed,
        chains=chains,
        draws=draws,
        warmup=warmup,
        workers=cores(workers),
        out=None if out is None else os.fspath(out),
        progress=progress,
    )
    parameters = Parameters(start, priors or {}, bounds or {})

    def given(values: dict[str, float]) -> tuple[Model, Observation, Array]:
        if not isinstance(scenario := build(**values), Scenario):
            raise TypeError(f"build must return a scenario, not {type(scenario).__name__}")
        return scenario.given_to_filters(settings.seed, 0)

    first = parameters.named(parameters.start)
    if not getattr(build(**first), "is_recorded", True):
        free = parameters.free(parameters.start)
        other = parameters.named(parameters.values(free + parameters.scales(free) / 100))
        if not np.array_equal(given(first)[2], given(other)[2], equal_nan=True):
            raise InputError(
                "this twin's readings change with the parameters, so there is nothing to fit: "
                "simulate them once, and have build give a Recorded of them"
            )
    return run_fit(given, parameters, filter, settings)
