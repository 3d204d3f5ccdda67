"""Stored jobs with chosen errors, for tests of the report that need no filter to run."""

import json

import numpy as np
import xarray as xr

from filterbench.results.result import Result

STEPS = 160


def job(name, errors, spread=None, scenario="made_up", members=20, context=None, **scores):
    """`errors` and `spread` are by run, or by run and step. The blind forecast's error is 10.

    The spread is honest unless it is given. A run whose error is infinite blew up.
    """
    errors = np.asarray(errors, float)
    error, spread = (
        np.broadcast_to(each.reshape(len(errors), -1), (len(errors), STEPS + 1))
        for each in (errors, errors if spread is None else np.asarray(spread, float))
    )
    rms = np.sqrt(np.mean(error**2, axis=1))
    blew_up = np.isinf(rms)
    by_run = {
        "beeq": rms / 10,
        "rmse": error.mean(axis=1),
        "spread": spread.mean(axis=1),
        "crps": rms / 2,
        "cpu_seconds": np.full(len(rms), 0.1),
        "diverged": 2 * blew_up,
        "diverged_at": np.where(blew_up, 1.0, np.nan),
        "trial": [f"{scenario} {run}" for run in range(len(rms))],
    } | scores
    series = {"error": error, "spread": spread, "reference_error": np.full(error.shape, 10.0)}
    variables = {key: ("run", values, {"units": "1"}) for key, values in by_run.items()}
    for key, values in series.items():
        variables[f"{key}_series"] = ("run", "step"), np.where(np.isinf(values), np.nan, values)
    config = {"filter": {"name": name, "members": members}, "scenario": {"name": scenario}}
    stored = {
        "config": config | {"runs": len(rms), "seed": 0},
        "overrides": {"filter": name},
        "swept": ["filter"],
        "context": {"burn_in": 0, "is_recorded": False, "advice": ""} | (context or {}),
    }
    attrs = {"scenario": scenario, "filter": name, "code": ""}
    attrs["status"] = "diverged" if blew_up.any() else "ok"
    attrs |= {key: json.dumps(value) for key, value in stored.items()}
    return Result(xr.Dataset(variables, attrs=attrs))
