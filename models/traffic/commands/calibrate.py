"""`filterbench calibrate HISTORY...`: learns a corridor from past days, and reports on it."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from filterbench.cli.arguments import add_config_flags, composer_for, new_parser
from filterbench.errors import InputError
from filterbench.numerics.arrays import Array

from ..corridor import Corridor
from ..corridor.history.pattern import SLOT_MINUTES, HistoricalProfile, from_levels, memories

_EXAMPLES = """\
It prints what was learnt of each station, and where queues recur. A saved calibration stands
wherever history does, and this command shows it again.

examples:
  filterbench calibrate 'archive/2024-06-*.csv' --output june.nc
  filterbench scenario=corridor detectors.file=today.csv detectors.history=june.nc
  filterbench live today.csv detectors.history=june.nc
"""


def main(words: list[str]) -> int:
    parser = new_parser("calibrate", "Learn a corridor from past days of its stations.", _EXAMPLES)
    add = parser.add_argument
    add("words", nargs="+", metavar="HISTORY", help="files, folders or patterns; and key=value")
    add("--output", type=Path, metavar="FILE", help="save the calibration here, as netCDF")
    add("--force", action="store_true", help="overwrite that file")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)
    overrides = [word for word in flags.words if "=" in word and not Path(word).exists()]
    if not (names := [word for word in flags.words if word not in overrides]):
        raise InputError("name the history: files, a folder or a pattern")
    if flags.output and flags.output.exists() and not flags.force:
        raise InputError(f"{flags.output} exists; give --force to overwrite it")

    from filterbench.cli.sweeping import new_console
    from filterbench.run.plan import make_plan

    from ..corridor import Corridor
    from ..corridor.history.reading import write_calibration

    config = make_plan(["scenario=corridor", *overrides], False, composer_for(flags)).jobs[0].config
    corridor = Corridor.of_history(config, names)
    learnt, console = findings(corridor), new_console()
    for line in [*corridor.assumptions(), *described(learnt)]:
        console.print(line)
    if flags.output and (past := corridor.past):
        past.direction = str(learnt.attrs["direction"])
        write_calibration(flags.output, past, learnt)
        console.print(f"Saved: {flags.output}")
    return 0


# What a corridor has learnt, in the units and words of its user.

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_NEIGHBOURS = 2  # On each side: a station's bias is against the median of these and itself.
_LIGHT_SHARE = 0.75  # Of the critical density. Below it, neighbours should read nearly alike.
_SUSPECT_FACTOR = 2  # No ramp or lane drop makes light traffic differ by so much.
_LONGEST_MINUTES = 24 * 60


def findings(corridor: Corridor) -> xr.Dataset:
    history_fit, fit, sensors = corridor.history_fit, corridor.fit, corridor.observation
    assert history_fit
    assert corridor.recurrent
    profile, model, recurrent = history_fit.profile, corridor.model, corridor.recurrent
    line = sensors.monitor_for(model).line
    order = np.argsort(np.argsort(sensors.density_at, kind="stable"))
    is_light = pd.DataFrame(history_fit.density).median(axis=1) < _LIGHT_SHARE * np.median(
        line.critical
    )
    knots = model.knots_km.searchsorted(sensors.density_at)
    noise = np.linalg.norm(profile.mixing[:, knots], axis=0)
    by_station = {
        "position": (fit.data.stations.position.iloc[fit.known], fit.data.position_column),
        "density_bias": (_bias(history_fit.density[is_light]), "%"),
        "speed_bias": (_bias(history_fit.speed[is_light]), "%"),
        "noise": (noise / np.median(noise), "times the usual"),
        "capacity": (line.capacity[order], "veh/h"),
        "queue_days": (recurrent.days, "days on which a queue had its head near the next gap"),
        "queue_minute": (recurrent.minute, "minute of the day"),
        "queue_discharge": (recurrent.discharge, "share of the capacity"),
    }
    learnt = xr.Dataset(
        {k: ("station", np.asarray(v), {"units": units}) for k, (v, units) in by_station.items()},
        {"station": list(map(str, fit.data.stations.index[fit.known]))},
        {"direction": fit.direction, "half_life_min": _half_life(profile)},
    )
    usual = from_levels("density", profile.usual[:, knots])
    axes, week = ("weekday", "minute", "station"), usual.reshape(len(_WEEKDAYS), -1, len(order))
    learnt["usual_density"] = axes, week, {"units": "veh/km/lane"}
    minutes = SLOT_MINUTES * np.arange(week.shape[1])
    return learnt.assign_coords(weekday=list(_WEEKDAYS), minute=minutes)


def _bias(readings: Array) -> Array:
    """Each station's bias against its neighbours, in percent, whether of its place or detector."""
    own = pd.DataFrame(readings)
    about = own.T.rolling(2 * _NEIGHBOURS + 1, center=True, min_periods=1).median().T
    return np.asarray(100 * ((own / about).median() - 1))


def _half_life(profile: HistoricalProfile) -> float:
    """The minutes in which a long-standing departure from the usual day halves."""
    m, knots = len(profile.lag), profile.knots
    departures, recent, minutes = np.zeros(m), np.zeros(len(profile.transition) - m), 0.0
    followed, shares = memories(knots, len(profile.quantities))
    departures[:knots] = recent[:knots] = 1
    while departures[:knots].mean() > 0.5 and minutes < _LONGEST_MINUTES:
        departures = np.append(departures, recent) @ profile.transition
        recent += shares * (departures[followed] - recent)
        minutes += profile.period_min
    return minutes


def described(learnt: xr.Dataset) -> list[str]:
    table = learnt.drop_dims(["weekday", "minute"]).to_dataframe()
    shown = {learnt["position"].attrs["units"]: table.position}
    shown |= {f"{kind} bias %": table[f"{kind}_bias"].round() + 0 for kind in ("density", "speed")}
    shown |= {"noise": table.noise.round(1), "capacity veh/h": table.capacity.round(-1)}
    text = (
        pd.DataFrame(shown)
        .reset_index()
        .to_string(index=False, na_rep="", float_format="{:g}".format)
    )
    lines = [
        text,
        f"A departure from the usual day halves in {learnt.attrs['half_life_min']:g} min.",
    ]
    factors = 1 + table.density_bias / 100
    lines += [
        f"Warning: {name} reads {factor:.1f} times its neighbours' density in light traffic. If it "
        "is faulty, take it out of the files: a queue that it shows every day counts as normal."
        for name, factor in factors.items()
        if factor > _SUSPECT_FACTOR or factor < 1 / _SUSPECT_FACTOR
    ]
    lines += [
        f"A queue recurs with its head just after {name}: on {row.queue_days:g} days, about "
        f"{row.queue_minute // 60:02.0f}:{row.queue_minute % 60 // 1:02.0f}. "
        f"It passes {row.queue_discharge:.0%} of the capacity."
        for name, row in table[table.queue_days > 0].iterrows()
    ]
    return lines if table.queue_days.any() else [*lines, "No queue recurs."]
