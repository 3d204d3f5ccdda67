"""A cycle of ours with the default scores, beside DAPPER's with `error_only`.

Both get the same truth, readings and settings, and their runs take turns.
"""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

import filterbench as fb
from filterbench.plugins.settings import plain
from filterbench.scenarios.base import Trial
from filterbench.scores.panel import Keep
from filterbench.scores.run import score_run, warm_up

from .environments import Peer, has_dapper_fortran, started
from .measure import alternating, cpu_seconds

# A filter has lost the truth if its error over this many cycles is this share of the truth's sd.
_LOST_CYCLES, _LOST_SHARE = 50, 0.5
_FIRST_STATES = 200  # DAPPER starts from their mean, or from the first few.


class Case(NamedTuple):
    """A filter on a scenario, with its tuned settings but for the `overrides`.

    `batch` is the shape of the patch of variables for which DAPPER makes one local analysis.
    """

    filter: str
    scenario: str = "lorenz96"
    steps: int = 2000
    overrides: tuple[str, ...] = ()
    batch: tuple[int, ...] = (2,)
    seed: int = 0


CASES = {
    "enkf": Case("enkf"),
    "sqrt_enkf": Case("sqrt_enkf"),
    "enks": Case("enks"),
    "ienks": Case("ienks", steps=1000),
    "var3d": Case("var3d", steps=5000),
    # DAPPER's has no localization, and so needs inflation.
    "rhf": Case("rhf", steps=500, overrides=("filter.half_width=inf", "filter.inflation=1.02")),
    "bootstrap_pf": Case("bootstrap_pf", "lorenz63", 1000),
    "letkf": Case("letkf", steps=500),
    "serial_enkf": Case("serial_enkf", steps=500),
    "large": Case("letkf", steps=10, overrides=("model.size=4000",)),
    # DAPPER's own set-up, which has a fixed inflation and a quarter as many analyses as ours.
    "kuramoto_sivashinsky": Case(
        "letkf", "kuramoto_sivashinsky", 500, ("filter.inflation=1.06",), (4,)
    ),
    # As many analyses as our `transform_spacing` makes. DAPPER's own set-up has six times as many.
    "quasi_geostrophic": Case("letkf", "quasi_geostrophic", 8, batch=(5, 5)),
}


def beside_dapper(case: Case) -> Iterator[str]:
    of_filter = [each for each in case.overrides if each.startswith("filter.")]
    others = [each for each in case.overrides if each not in of_filter]
    length = f"steps={case.steps}", f"scenario.burn_in={case.steps // 4}"
    scenario = fb.load_scenario(case.scenario, *length, *others)
    method = fb.load_filter(case.filter, case.scenario, *of_filter)
    trial, found = scenario.trial(case.seed, 0), {}
    is_whole = case.scenario != "quasi_geostrophic" or has_dapper_fortran()

    def run() -> None:
        found.update(score_run(scenario, method, trial, case.seed, 0, Keep(runs=0)))

    def ours() -> float:
        return cpu_seconds(run) - (0 if is_whole else _model_seconds(scenario, method.members))

    warm_up(scenario, method, trial)
    run()
    with _dapper(case, scenario, method, trial, is_whole) as peer:
        own, theirs = (each / case.steps for each in alternating(ours, peer.seconds))
    errors = {"ours": found["error_series"].values[1:], "DAPPER": np.array(peer.answer["errors"])}
    scored = {who: each[scenario.burn_in :] for who, each in errors.items()}
    size = f"{method.members} members, " * (case.filter != "var3d")
    what = f"{case.filter} on {case.scenario}, {size}{trial.truth.shape[1]} variables"
    times = f"{own * 1e6:,.0f} µs against {theirs * 1e6:,.0f}, {theirs / own:.1f}×"
    if not is_whole:
        yield f"{what}, the analysis alone, as DAPPER's model did not build with gfortran: {times}"
        return
    what += ", against its Fortran model" * (case.scenario == "quasi_geostrophic")
    rmse = ", ".join(f"{who} {each.mean():.3f}" for who, each in scored.items())
    lost = (f"; {who.upper()} LOST THE TRUTH" for who in scored if _is_lost(scored[who], trial))
    yield f"{what}: {times} (RMSE: {rmse}){''.join(lost)}"


#: Each can be run alone, as `dapper.enks`.
SUB_ROWS = {name: partial(beside_dapper, case) for name, case in CASES.items()}


def everything() -> Iterator[str]:
    for part in SUB_ROWS.values():
        yield from part()


@contextmanager
def _dapper(
    case: Case, scenario: fb.Scenario, method: fb.Filter, trial: Trial, has_fortran: bool
) -> Iterator[Peer]:
    model, sensors = scenario.model, scenario.observation
    numbered = np.arange(model.space.size, dtype=float)[None]
    columns = [sensors.predict(numbered, t)[0].astype(int) for t in range(1, case.steps + 1)]
    described = {
        "model": plain(model) | {"name": case.scenario},
        "filter": plain(method) | {"name": case.filter},
        "variance": sensors.sigma**2,
        "batch": case.batch,
        "seed": case.seed,
        "has_fortran": has_fortran,
    }
    states = trial.model.initial(_FIRST_STATES, np.random.default_rng(case.seed))
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file, truth=trial.truth, readings=trial.readings, columns=columns, states=states)
        file.flush()
        with started("dapper", file.name, json.dumps(described)) as peer:
            yield peer


def _model_seconds(scenario: fb.Scenario, members: int) -> float:
    """What the forecasts of one run cost."""
    rng = np.random.default_rng(0)
    ensemble = scenario.model.initial(members, rng)
    return scenario.steps * cpu_seconds(lambda: scenario.model.step(ensemble, 1, rng))


def _is_lost(errors: fb.Array, trial: Trial) -> bool:
    cycles = min(_LOST_CYCLES, len(errors))
    worst = np.convolve(errors, np.full(cycles, 1 / cycles), "valid").max()
    return not worst < _LOST_SHARE * trial.truth.std()
