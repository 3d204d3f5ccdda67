"""An independent truth of a whole corridor, such as cameras' or a simulator's."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from filterbench.errors import SettingError
from filterbench.io.times import spelled_time
from filterbench.numerics.arrays import Array, Indices

from ..io.detectors import read_field_rows
from ..io.options import POSITIONS, km_per_unit
from .layout import CorridorFit
from .model import CorridorModel
from .settings import DetectorSettings


class TrueField(NamedTuple):
    """Points, in the order of their steps. Each array but `starts` is (points,)."""

    #: Where each step's points begin, (steps + 2,).
    starts: Indices
    km: Array
    #: `density` (veh/km, over all lanes) and `speed` (km/h), as far as they are given.
    values: dict[str, Array]


def read_field(
    settings: DetectorSettings, fit: CorridorFit, model: CorridorModel, steps: int
) -> TrueField:
    data, path = fit.data, Path(str(settings.truth_file)).expanduser()
    rows = read_field_rows(path, data.settled, fit.notes)
    frame = rows.frame
    if rows.absolute != data.absolute:
        problem = "its times and the readings' must both have a zone, or neither"
        raise SettingError("detectors.truth_file", f"{problem}; or set detectors.timezone")
    column = next(name for name in POSITIONS if name in frame)
    km = fit.axis(frame[column].to_numpy() * km_per_unit(column))
    # A row's time is the start of its interval, and the estimate at step t is of interval t.
    step = np.floor((frame.seconds.to_numpy() - data.start) / data.interval + 1e-6).astype(int) + 1
    inside = (step >= 1) & (step <= steps) & (km >= 0) & (km <= model.grid.edges_km[-1])
    if not inside.any():
        span = (spelled_time(data.start + k * data.interval, data.absolute) for k in (0, steps))
        raise SettingError(
            "detectors.truth_file", f"has no point on the road from {' to '.join(span)}"
        )
    fit.notes.append(
        f"Read {path}: {inside.sum():,} points of the truth; {(~inside).sum():,} more lie beyond "
        "the readings' road or time, or have no readable position."
    )
    order = np.flatnonzero(inside)[np.argsort(step[inside], kind="stable")]
    values = {name: frame[name].to_numpy()[order] for name in ("density", "speed") if name in frame}
    return TrueField(step[order].searchsorted(np.arange(steps + 2)), km[order], values)
