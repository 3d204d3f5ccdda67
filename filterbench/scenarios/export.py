"""A scenario's trials as plain data, for a filter that another program runs."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.gaussian import GaussianObservation
from ..core.interfaces import Model, Observation, sensor_positions, sensors_move
from ..core.linear import stated_maps, stated_start
from ..core.protocols import stated_noise
from ..errors import Refusal
from ..io.estimates import trial_number
from ..numerics.arrays import Array
from ..plugins.registry import section_of
from .base import Scenario, Trial, stream

FORMAT_VERSION = 1
#: No job may have a seed from this one on, so its trials are never scored.
FIRST_TRAINING_SEED = 2**63


def trials_dataset(scenario: Scenario, seed: int, runs: int, members: int) -> xr.Dataset:
    """All that a filter is given in these runs. Training seeds alone also have their `truth`."""
    blank = np.zeros((scenario.steps + 1, scenario.model.space.target.size))
    trials = [scenario.trial(seed, run, blank) for run in range(runs)]
    data = xr.Dataset(
        coords={
            "trial": [trial_number(each.readings, run) for run, each in enumerate(trials)],
            "run": ("trial", np.arange(runs)),
            "step": np.arange(scenario.steps + 1),
            "time": ("step", scenario.model.time(np.arange(scenario.steps + 1))),
        },
        attrs={"format_version": FORMAT_VERSION, "scenario": scenario.name},
    )
    data["time"].attrs["units"] = scenario.model.time_units
    readings = np.pad(
        [each.readings for each in trials], ((0, 0), (1, 0), (0, 0)), constant_values=np.nan
    )
    data["reading"] = ("trial", "step", "sensor"), readings
    if seed >= FIRST_TRAINING_SEED:
        truths = [each.states if scenario.knows_states else each.truth for each in trials]
        data["truth"] = ("trial", "step", "column" if scenario.knows_states else "cell"), truths
    try:
        starts = [t.model.initial(members, stream(seed, k, "filter")) for k, t in enumerate(trials)]
        data["initial"] = ("trial", "member", "column"), starts
    except Refusal:  # A diffuse start has no sample, and is in `initial_covariance`.
        pass
    if (inputs := scenario.timeline.inputs) is not None:
        inputs = inputs[: scenario.steps].reshape(scenario.steps, -1)
        data["input"] = (
            ("step", "control"),
            np.pad(inputs, ((1, 0), (0, 0)), constant_values=np.nan),
        )
    stated = [_statements(each, scenario.steps) for each in trials]
    for name, (dims, values) in stated[0].items():
        if all(np.array_equal(each[name][1], values, equal_nan=True) for each in stated):
            data[name] = dims, values
        else:
            data[name] = ("trial", *dims), [each[name][1] for each in stated]
    return data


def _statements(trial: Trial, steps: int) -> dict[str, tuple[tuple[str, ...], Array]]:
    """The matrices and places that the model and the sensors state, each with its dimensions."""
    model, sensors, space = trial.model, trial.observation, trial.model.space
    square, found = ("column", "other_column"), {}

    def add(name: str, dims: tuple[str, ...], by_step: Array) -> None:
        """`by_step` has a first axis of steps from 1, which is dropped if they are all alike."""
        if all(np.array_equal(each, by_step[0], equal_nan=True) for each in by_step):
            found[name] = dims, by_step[0]
        else:
            found[name] = ("step", *dims), np.concatenate([by_step[:1] * np.nan, by_step])

    if start := stated_start(model):
        found |= {"initial_mean": (square[:1], start[0]), "initial_covariance": (square, start[1])}
    if maps := stated_maps(model, 1, steps):
        add("transition", square, maps.matrix)
        add("transition_offset", square[:1], maps.offset)
        add("model_noise", square, maps.noise)
    elif stated_noise(model, 1) is not None:
        add("model_noise", square, _matrices([stated_noise(model, t + 1) for t in range(steps)]))
    if maps := stated_maps(sensors, 1, steps):
        add("operator", ("sensor", "column"), maps.matrix)
        add("operator_offset", ("sensor",), maps.offset)
    if isinstance(sensors, GaussianObservation) and sensors.error_law.takes_sd:
        levels = [sensors.error_covariance(np.full(len(sensors.positions), k), 1) for k in (1, 9.0)]
        if np.array_equal(
            levels[0], levels[1]
        ):  # Else it grows with the reading, as the description says.
            ones = np.ones(len(sensors.positions))
            own = [
                sensors.error_covariance(ones, t + 1) * (ones if np.ndim(levels[0]) < 2 else 1)
                for t in range(steps)
            ]
            add("reading_noise", ("sensor", "other_sensor"), _matrices(own))
    axes = ("axis",) * len(space.position_shape)
    if np.isfinite(space.positions).any():
        found["position"] = ("column", *axes), space.positions
        times = range(1, steps + 1 if sensors_move(sensors) else 2)
        add(
            "sensor_position",
            ("sensor", *axes),
            np.array([sensor_positions(sensors, space, t) for t in times]),
        )
    return found


def _matrices(covariances: list[Any]) -> Array:
    """(steps, size, size) of variances or matrices; or (1, size, size), if all are alike."""
    is_fixed = all(np.array_equal(each, covariances[0]) for each in covariances)
    kept = covariances[:1] if is_fixed else covariances
    return np.array([np.diag(each) if np.ndim(each) == 1 else each for each in kept])


def description(scenario: Scenario) -> dict[str, Any]:
    """What a person needs to write the model and the sensors again. The truth's are left out."""

    def about(part: Model | Observation) -> dict[str, Any]:
        return {"about": inspect.cleandoc(type(part).__doc__ or ""), "settings": section_of(part)}

    space = scenario.model.space
    fields = [
        {"name": name, "first_column": space[name].start, "size": each.size, "units": each.units}
        for name, each in space.fields.items()
    ]
    return {
        "format_version": FORMAT_VERSION,
        "scenario": scenario.name,
        "steps": scenario.steps,
        "scored_from_step": scenario.burn_in,
        "fields": fields,
        "scored_field": space.target.name,
        "model": about(scenario.model),
        "observation": about(scenario.observation),
    }


def as_table(variable: xr.DataArray) -> pd.DataFrame:
    """Its last dimension as the columns NAME_0, NAME_1, ..., after one column for each other."""
    if variable.dims[-1] in ("trial", "step"):
        return variable.reset_coords(drop=True).to_dataframe().reset_index()
    values = variable.to_numpy()
    table = pd.DataFrame(values.reshape(-1, values.shape[-1])).add_prefix(f"{variable.name}_")
    if variable.ndim == 1:
        return table
    places = [variable[dim].to_numpy() for dim in variable.dims[:-1]]
    return table.set_index(
        pd.MultiIndex.from_product(places, names=variable.dims[:-1])
    ).reset_index()
