"""Whether a file's readings can be a road's, and if not, which slip would explain them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.io.table import Table
from filterbench.numerics.arrays import Array

from .health import screened
from .options import DetectorOptions
from .physics_causes import Cause, Columns
from .physics_columns import headers_of
from .physics_readings import possible
from .physics_signs import SPEED, Sign, signs
from .physics_stations import suspects

_MOST_SAMPLED = 20_000
_FEWEST_TO_REFUSE, _FEWEST_TO_CONTRADICT = 30, 200  # Fewer readings may all be of one odd moment.
_RIVAL_MARGIN, _MOST_OVERFULL = 0.15, 0.02


def check_physics(
    values: Mapping[str, Array],
    states: Array,
    places_km: "pd.Series[float]",
    interval: float,
    table: Table,
    options: DetectorOptions,
) -> list[str]:
    """Warnings, or a refusal. `values` and the screen's `states` are (intervals, stations)."""
    columns = Columns(headers_of(table), options, interval)
    stride = states.size // _MOST_SAMPLED | 1
    sample = {name: each[::stride] for name, each in values.items()}
    sound = screened(values, states)
    # Stuck values are no evidence of a unit, unless nothing else is left.
    if (is_sound := states[::stride] == 0).mean() > 0.5:
        sample = {name: each[is_sound] for name, each in sample.items()}
    # A few impossible values are faults of their own. Many are evidence.
    for name, each in possible(sample).items():
        if np.isfinite(each).sum() > 0.8 * np.isfinite(sample[name]).sum():
            sample[name] = each
    notes = _judge_units(sample, columns, table.name)
    notes = notes or suspects(sound, list(map(str, places_km.index)), places_km.tolist())
    return notes + _zero_speeds(sound, columns)


def _judge_units(values: Mapping[str, Array], columns: Columns, file: str) -> list[str]:
    doubts = [sign for sign in signs(values) if sign.is_doubtful]
    options = columns.options
    is_only_slow = all(sign.range is SPEED and sign.value < SPEED.usual for sign in doubts)
    if not doubts or (is_only_slow and _is_stated(options)):
        return []
    found, causes = ", and ".join(map(str, doubts)), _likeliest(values, columns)
    advice = "Check the units, the columns and the lane counts."
    if causes:
        mends = (f"{cause.words} (set {cause.setting})" for cause in causes)
        advice = f"Most likely {', or else '.join(mends)}."
    is_vouched = any(columns.scale(name) == 1 for name in options.scale if name in columns.headers)
    if not is_vouched and any(_is_proof(sign, causes) for sign in doubts):
        vouch = f"detectors.scale.{next(iter(columns.headers))}=1"
        raise InputError(
            f"{file} cannot be right: {found}. {advice}\nTo read it as it is, set {vouch}"
        )
    return [f"Warning: {found}. {advice}"]


def _is_stated(options: DetectorOptions) -> bool:
    """Whether the user vouches for the speed's unit. Mapping a bare `speed` may be a guess."""
    return any(name.startswith("speed") for name in options.scale) or any(
        name.startswith("speed") and str(header).casefold() == name
        for name, header in options.columns.items()
    )


def _is_proof(sign: Sign, causes: list[Cause]) -> bool:
    """A contradiction is proof only if it is of many readings, and one slip would explain it."""
    is_explained = bool(causes) and sign.readings >= _FEWEST_TO_CONTRADICT
    is_explained = is_explained and not any(each.is_loose for each in signs(causes[0].values))
    is_plain = sign.range.is_plain and sign.readings >= _FEWEST_TO_REFUSE
    return sign.is_impossible and (is_plain or is_explained)


def _likeliest(values: Mapping[str, Array], columns: Columns) -> list[Cause]:
    """The slip whose mending leaves the most usual road, and one more if it does as well."""
    fits = []
    for cause in columns.causes(values):
        after = signs(cause.values)
        overfull = np.mean(cause.values.get("occupancy", np.zeros(1)) > 1)
        if after and overfull < _MOST_OVERFULL and not any(sign.is_doubtful for sign in after):
            oddness = sum(sign.oddness + sign.is_loose for sign in after)
            fits.append((oddness + cause.rarity, cause))
    fits.sort(key=lambda fit: fit[0])
    return [cause for oddness, cause in fits[:2] if oddness <= fits[0][0] + _RIVAL_MARGIN]


def _zero_speeds(values: Mapping[str, Array], columns: Columns) -> list[str]:
    if "speed" not in values:
        return []
    is_alone = values["speed"] == 0
    for name in values.keys() & {"flow", "occupancy", "density"}:
        is_alone &= np.isnan(values[name])
    if not is_alone.any():
        return []
    name = next((name for name in columns.headers if name.startswith("speed")), "speed_kmh")
    return [
        f"Warning: {is_alone.sum():,} speeds are exactly 0, with no count to confirm them, and "
        f"are read as a standstill. If 0 means no reading, set detectors.missing_code.{name}=0"
    ]
