"""One fit, from the checks of its start to its result."""

import sys
from contextlib import ExitStack
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from rich.console import Console

from ..core.interfaces import Belief, Filter
from ..core.protocols import EvidenceSampling
from ..errors import InputError, Refusal, SettingError
from ..numerics.arrays import Array
from ..plugins.registry import name_of
from ..plugins.settings import Configurable, Count, Range
from ..run.progress import ProgressMeter
from ..run.workspace import Workspace
from ..scores.marginals import as_sample, mean_and_sd
from ..scores.posterior import why_not_exact
from .convergence import effective_size, r_hat
from .likelihood import Given, Likelihood, default_filter, unbiased
from .maximum import Evaluations, maximum
from .metropolis import in_whole_rounds, sampled
from .parameters import Parameters
from .result import Fit
from .workers import Memory, Share, shared

_REPEATS = 10  # Of a noisy likelihood, to tell its sd.
# Vehtari and others (2021) ask for these. Over the sd, a chain sticks (Doucet and others 2015).
_MOST_R_HAT, _LEAST_ESS_A_CHAIN, _MOST_NOISE = 1.01, 100, 1.7
_ROUNDING = 1e-9


class FitSettings(Configurable):
    method: Literal["mle", "pmmh"]
    seed: Annotated[int, Range(0)]
    chains: Count
    draws: Annotated[int, Range(8)]
    warmup: Annotated[int, Range(25)]
    workers: Count
    out: str | None
    progress: bool


def run_fit(
    given: Given, parameters: Parameters, method: Filter | None, settings: FitSettings
) -> Fit:
    model, observation, _ = given(parameters.named(parameters.start))
    method, dropped = unbiased(method or default_filter(model, observation))
    likelihood, name = Likelihood(given, method, parameters), name_of(method)
    try:
        method.check(model, observation)
    except Refusal as refusal:
        raise Refusal(f"{name} cannot fit this model: {refusal}") from None
    first = likelihood.at_start(range(2))
    is_noisy = not np.isclose(first[0], first[1], rtol=_ROUNDING, atol=0)
    if settings.method == "mle" and is_noisy:
        raise Refusal(
            f"the likelihood of {name} is noisy: two seeds give {first[0]:.2f} and {first[1]:.2f}, "
            "and an optimiser would climb that noise. Use the method pmmh, with priors or bounds; "
            "or a filter that draws nothing: kf, ekf or ukf"
        )
    if settings.method == "pmmh":
        parameters.require_proper_priors()

    notes = [f"The fit does without {' and '.join(dropped)}, which would bias it."] * bool(dropped)
    notes += [f"For {name}, {each}." for each in method.caveats(model, observation)]
    if not _is_unbiased(likelihood) and (
        is_noisy or why_not_exact(model, observation) or _is_widened(method)
    ):
        notes.append(f"The likelihood of {name} is an approximation here, and so is this fit.")
    console = Console(stderr=True, quiet=not settings.progress, markup=False, emoji=False)
    with ExitStack() as stack:
        workspace = None if settings.out is None else Workspace.create(settings.out)
        if workspace:
            if (workspace.root / "summary.csv").exists():
                raise SettingError(
                    "out", f"{workspace.root} holds a comparison: give another folder"
                )
            stack.enter_context(workspace.claimed())
        memory = _memory(likelihood, settings, workspace)
        workers = (
            settings.workers if settings.method == "mle" else min(settings.workers, settings.chains)
        )
        share = stack.enter_context(shared(likelihood, workers))
        if settings.method == "mle":
            found = _by_maximum(likelihood, share, memory, console)
        else:
            found = _by_chains(likelihood, share, memory, console, settings, is_noisy)
        free = parameters.free(np.array(list(found["parameters"].values())))
        found["notes"] = [*notes, *found["notes"]]
        series = _series(likelihood, found.pop("free", free), settings.seed)
        result = Fit(method=settings.method, filter=name, series=series, **found)
        if workspace:
            result.save(workspace.root)
    return result


def _is_unbiased(likelihood: Likelihood) -> bool:
    """As the likelihood is of a filter that weighs whole particles, which knows their genealogy."""
    parameters = likelihood.parameters
    with likelihood.started(parameters.free(parameters.start), 0) as (cycles, _, _, readings):
        if not isinstance(method := cycles.method, EvidenceSampling):
            return False
        return not np.isnan(method.log_evidence_variance(cycles.advance(readings[0])))


def _is_widened(method: Filter) -> bool:
    return getattr(method, "inflation", 1) != 1 or bool(getattr(method, "extra_noise", 0))


def _memory(likelihood: Likelihood, settings: FitSettings, workspace: Workspace | None) -> Memory:
    parameters = likelihood.parameters
    own: list[Any] = [
        settings.method,
        parameters.names,
        repr([parameters.start.tolist(), parameters.low.tolist(), parameters.high.tolist()]),
    ]
    own += [settings.seed, settings.chains, settings.warmup] * (settings.method == "pmmh")
    free = parameters.free(parameters.start)
    points = [free, free + parameters.scales(free) / 7] * bool(workspace)
    probes = np.array([[likelihood(each, 0), parameters.log_prior(each)] for each in points])
    path = workspace.root / "fit.npz" if workspace else None
    return Memory(path, own, probes, lambda text: print(text, file=sys.stderr))


def _by_maximum(
    likelihood: Likelihood, share: Share, memory: Memory, console: Console
) -> dict[str, Any]:
    parameters = likelihood.parameters
    with ProgressMeter(console, "maximum likelihood", None, "evaluations") as meter:
        evaluate = Evaluations(share, memory, meter.advance)
        try:
            found = maximum(parameters, evaluate)
        finally:
            evaluate.save()
    sd = parameters.named(np.sqrt(found.covariance.diagonal()) * parameters.slopes(found.free))
    notes = ["The search did not converge: try another start."] * (not found.has_converged)
    if unsettled := [name for name, value in sd.items() if np.isnan(value)]:
        notes.append(
            f"There is no standard error of {', '.join(unsettled)}: the maximum lies at a bound, "
            "or the readings do not tell it from other values."
        )
    return {
        "parameters": parameters.named(parameters.values(found.free)),
        "free": found.free,
        "sd": sd,
        "log_likelihood": float(found.log_likelihood),
        "notes": notes,
    }


def _by_chains(
    likelihood: Likelihood,
    share: Share,
    memory: Memory,
    console: Console,
    settings: FitSettings,
    is_noisy: bool,
) -> dict[str, Any]:
    parameters, warmup = likelihood.parameters, in_whole_rounds(settings.warmup)

    def repeated(free: Array) -> Array:
        return np.array(
            share(Likelihood.__call__, [(free, k) for k in range(_REPEATS if is_noisy else 1)])
        )

    done = min(memory.arrays["rows"].shape[1] - 1, warmup + settings.draws) if memory.arrays else 0
    if done:
        console.print(f"{done} of each chain's {warmup + settings.draws} steps are done already")
    noise = 0.0 if done else _sd(repeated(parameters.free(parameters.start)))
    counts = {
        "chains": settings.chains,
        "warmup": warmup,
        "draws": settings.draws,
        "seed": settings.seed,
    }
    with ProgressMeter(
        console, "pmmh", settings.chains * (warmup + settings.draws - done), "steps"
    ) as meter:
        try:
            chains = sampled(likelihood, share, memory, meter.advance, noise=noise, **counts)
        finally:
            memory.save()

    values, kept = parameters.values(chains.draws), slice(1 + warmup, None)
    if np.isinf(chains.log_likelihood[:, 1 + warmup]).any():
        raise InputError("a chain found no parameters that fit the readings: try more particles")
    by_name = dict(zip(parameters.names, np.moveaxis(values, 2, 0), strict=True))
    means = values[:, kept].mean(axis=(0, 1))
    at_mean = repeated(parameters.free(means))
    is_accepted = np.asarray(np.diff(chains.draws[:, warmup:], axis=1).any(axis=2))
    stats = {
        "lp": (chains.log_likelihood + chains.log_prior)[:, kept],
        "log_likelihood_estimate": chains.log_likelihood[:, kept],
        "accepted": is_accepted.astype(np.int8),
    }
    found: dict[str, Any] = {
        "parameters": parameters.named(means),
        "sd": parameters.named(values[:, kept].std(axis=(0, 1), ddof=1)),
        # The likelihood is what is estimated without bias, and not its logarithm.
        "log_likelihood": float(np.logaddexp.reduce(at_mean) - np.log(len(at_mean))),
        "log_likelihood_noise": _sd(at_mean),
        "samples": _by_draw({name: own[:, kept] for name, own in by_name.items()}),
        "warmup": _by_draw({name: own[:, 1 : 1 + warmup] for name, own in by_name.items()}),
        "sample_stats": _by_draw(stats),
        "r_hat": {name: r_hat(own[:, kept]) for name, own in by_name.items()},
        "ess": {name: effective_size(own[:, kept]) for name, own in by_name.items()},
        "priors": parameters.priors,
    }
    return found | {"notes": _warnings(found, settings.chains)}


def _warnings(found: dict[str, Any], chains: int) -> list[str]:
    notes, least = [], _LEAST_ESS_A_CHAIN * chains
    if apart := [name for name, value in found["r_hat"].items() if not value <= _MOST_R_HAT]:
        notes.append(
            f"The chains do not agree yet on {', '.join(apart)} (R-hat over {_MOST_R_HAT}): take "
            "more draws, or a longer warm-up."
        )
    if few := [name for name, value in found["ess"].items() if not value >= least]:
        notes.append(
            f"Under {least} draws of {', '.join(few)} are in effect independent: take more."
        )
    if (noise := found["log_likelihood_noise"]) > _MOST_NOISE:
        notes.append(
            f"The log likelihood has a Monte Carlo sd of {noise:.1f}, so the chains stick. About "
            f"{noise**2:.0f} times the particles would bring it to 1."
        )
    return notes


def _sd(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.std(ddof=1)) if len(finite) > 1 else 0.0


def _by_draw(arrays: dict[str, Array]) -> xr.Dataset:
    chains, draws = next(iter(arrays.values())).shape
    variables = {name: (("chain", "draw"), values) for name, values in arrays.items()}
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)})


def _series(likelihood: Likelihood, free: Array, seed: int) -> xr.Dataset:
    """The filter's estimates with the fitted parameters, and the readings that those imply."""
    states, signals, rng = [], [], np.random.default_rng(seed)
    with likelihood.started(free, seed) as (cycles, model, observation, readings):
        target, wrapping = model.space.target, observation.reading_wrapping or None

        def watch(t: int, belief: Belief) -> None:
            if t:
                states.append(mean_and_sd(belief, slice(0, target.size)))
                sample = as_sample(belief, model, rng, valid=False)
                expected = observation.predict(sample.ensemble[:, : model.space.size], t)
                signals.append(
                    mean_and_sd(
                        Belief(expected, sample.log_weights, wrapping=wrapping), slice(None)
                    )
                )

        cycles.run(readings, [watch])
    (mean, sd), (fitted, fitted_sd) = (np.stack(each, axis=1) for each in (states, signals))
    by_cell, by_sensor, steps = (
        ("step", "cell"),
        ("step", "sensor"),
        np.arange(1, len(readings) + 1),
    )
    labels = target.labels or [
        f"{target.name}[{k}]" if target.size > 1 else target.name for k in range(target.size)
    ]
    return xr.Dataset(
        {
            "estimate": (by_cell, mean, {"units": target.units}),
            "estimate_sd": (by_cell, sd, {"units": target.units}),
            "reading": (by_sensor, readings),
            "fitted_reading": (by_sensor, fitted),
            "fitted_reading_sd": (by_sensor, fitted_sd),
        },
        {
            "step": steps,
            "time": ("step", model.time(steps), {"units": model.time_units}),
            "label": ("cell", list(labels)),
        },
    )
