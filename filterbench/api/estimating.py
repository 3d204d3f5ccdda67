"""One filter on one scenario, with no reference, no scores and no files."""

from typing import TYPE_CHECKING, Annotated

import numpy as np

from ..core.belief import Belief
from ..core.interfaces import Filter, Model
from ..core.loop import Assimilation
from ..core.protocols import EvidenceSampling
from ..core.series import SeriesMoments, for_trial
from ..errors import InputError, Refusal, under
from ..numerics.arrays import Array
from ..plugins.isolation import is_stateless, isolated, seeded_globals
from ..plugins.registry import name_of
from ..plugins.settings import Range, coerce
from ..scenarios.base import Scenario, stream
from ..scores.sample_kernel import moments_at, moments_by_column_at

if TYPE_CHECKING:
    import xarray as xr


def estimate(scenario: Scenario, filter: Filter, seed: int = 0) -> "xr.Dataset":
    """Run one filter once, and give its estimates. They are those of run 0 of `compare`.

    The result is an xarray Dataset. `estimate` and `estimate_sd` are the mean and the sd of the
    model's first field, by (`step`, `cell`) from step 0. A smoother adds `estimate_smoothed` and
    `estimate_sd_smoothed`. `log_evidence` is the log density of all the readings, or NaN if the
    filter gives none; a particle filter adds its Monte Carlo sd, `log_evidence_error`. A filter
    that blows up raises `FloatingPointError`.

    Args:
        scenario: The readings and the model: a `Recorded`, a `Twin`, or one from `load_scenario`.
        filter: The `Filter`.
        seed: Of all random numbers.

    >>> import filterbench as fb
    >>> from filterbench.filters import KF
    >>> level = fb.FunctionModel(lambda x: x, initial=([0.0], 1.0))
    >>> gauge = fb.FunctionObservation(level, lambda x: x, noise=1.0)
    >>> found = fb.estimate(fb.Recorded(level, gauge, [3.0, 3.0]), KF())
    >>> found.estimate.values.round(2).tolist()
    [[0.0], [1.5], [2.0]]
    """
    if not isinstance(scenario, Scenario) or not isinstance(filter, Filter):
        raise InputError(
            "give a scenario and one filter as objects; load_scenario and load_filter make them"
        )
    with under("seed"):
        seed = coerce(seed, Annotated[int, Range(0)])
    model, observation, readings = scenario.given_to_filters(seed, 0)
    filter = for_trial(filter, readings, 0)
    parts = filter, model, observation  # The last two are this run's own already.
    parts = parts if is_stateless(filter) else isolated(parts)
    with np.errstate(all="ignore"), seeded_globals(stream(seed, 0, "globals of the filter"), parts):
        try:
            cycles = Assimilation(*parts, stream(seed, 0, "filter"), scenario.steps, timed=False)
        except Refusal as refusal:
            raise Refusal(f"{name_of(filter)} cannot run on {scenario.name}: {refusal}") from None
        found = cycles.in_one_pass(readings) or _by_the_loop(
            cycles, readings, model.space.target.size
        )
    if not np.isfinite(means := found.filtered[0]).all():
        step = np.argmin(np.isfinite(means).all(axis=1))
        raise FloatingPointError(f"the estimate of {name_of(filter)} is not finite at step {step}")
    if scenario.initial_estimate is not None:
        means[0] = scenario.initial_estimate
    dataset = _as_dataset(found, model)
    if isinstance(cycles.method, EvidenceSampling):
        dataset["log_evidence_error"] = cycles.method.log_evidence_variance(cycles.belief) ** 0.5
    return dataset


def _by_the_loop(cycles: Assimilation, readings: Array, size: int) -> SeriesMoments:
    """The moments of the first `size` columns."""
    filtered = np.empty((2, len(readings) + 1, size))
    revised: dict[int, Belief] = {}
    smoothed: list[Array] = []  # It is made when a belief first revises another.
    is_revised = np.zeros(len(readings) + 1, bool)
    evidence: list[float] = []

    def settle(times: set[int]) -> None:
        for t in times:
            _store(revised.pop(t), smoothed[0], t)
            is_revised[t] = True

    def watch(t: int, belief: Belief) -> None:
        _store(belief, filtered, t)
        if "log_evidence" in belief.diagnostics:
            evidence.append(belief.diagnostics["log_evidence"])
        if belief.revised:
            if not smoothed:
                smoothed.append(np.empty_like(filtered))
            settle(revised.keys() - belief.revised.keys())
            revised.update(belief.revised)

    cycles.run(readings, [watch])
    settle(set(revised))
    return SeriesMoments(
        filtered,
        np.where(is_revised[:, None], smoothed[0], filtered) if smoothed else None,
        float(np.nansum(evidence)) if evidence else np.nan,
    )


def _store(belief: Belief, moments: Array, t: int) -> None:
    """Put the belief's mean and variance into `moments` (2, steps + 1, columns) at step `t`."""
    ensemble = belief.ensemble if belief.wrapping is None else belief.gathered.ensemble
    if belief.variance is not None:
        size = moments.shape[2]
        moments[0, t], moments[1, t] = ensemble[0, :size], belief.variance[:size]
    elif ensemble.flags.f_contiguous:
        moments_by_column_at(ensemble.T, belief.weights, moments, t)
    else:
        moments_at(np.ascontiguousarray(ensemble), belief.weights, moments, t)


def _as_dataset(found: SeriesMoments, model: Model) -> "xr.Dataset":
    import xarray as xr

    target, steps = model.space.target, np.arange(found.filtered.shape[1])
    variables: dict[str, object] = {}
    for ending, moments in (("", found.filtered), ("_smoothed", found.smoothed)):
        if moments is not None:
            mean, variance = moments[:, :, : target.size]
            for name, values in (("estimate", mean), ("estimate_sd", np.sqrt(abs(variance)))):
                variables[name + ending] = (("step", "cell"), values, {"units": target.units})
    variables["log_evidence"] = found.log_evidence
    times = ("step", np.asarray(model.time(steps)), {"units": model.time_units})
    return xr.Dataset(variables, {"step": steps, "cell": np.arange(target.size), "time": times})
