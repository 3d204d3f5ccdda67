"""Single readings that no road can give. Each is judged alone, so files and live agree."""

from collections.abc import Mapping

import numpy as np

from filterbench.numerics.arrays import Array

# Real 30-second counts reach 3,000 veh/h in a lane, and a jam holds some 160 veh/km.
MOST_VPH_PER_LANE, MOST_PER_KM_PER_LANE, MOST_KMH = 4500.0, 400.0, 250.0
#: What a road may have, where the file does not say.
FEWEST_LANES, MOST_LANES = 1, 10
_CREEPING_VPH_PER_LANE = 150.0  # A full jam that moves at 1 km/h, which may be rounded to 0.
_BUSY_VPH_PER_LANE = 600.0  # These cover a detector for 3 % of the time or more.
_STANDING_OCCUPANCY = 0.25  # A standing queue covers more.
_SPARSE_OCCUPANCY, _COVERED_OCCUPANCY, _FAST_KMH = 0.1, 0.9, 80.0


def impossible(values: Mapping[str, Array]) -> dict[tuple[str, str], Array]:
    """Where a value cannot be right, by its quantity and the words under which it is counted."""
    blank = np.full(next(iter(values.values())).shape, np.nan)
    flow, speed, occupancy, density, lanes = (
        values.get(name, blank) for name in ("flow", "speed", "occupancy", "density", "lanes")
    )
    widest = np.nan_to_num(lanes, nan=MOST_LANES)
    too_many = flow > MOST_VPH_PER_LANE * widest
    flow = np.where(too_many, np.nan, flow)
    is_sparse = (occupancy < _SPARSE_OCCUPANCY) & (flow > 0)
    is_sparse |= np.isnan(flow) & (occupancy > 0) & (occupancy < _STANDING_OCCUPANCY)
    moves = (flow > _CREEPING_VPH_PER_LANE * np.nan_to_num(lanes, nan=2)) | is_sparse
    is_fast = (speed > _FAST_KMH) & (speed <= MOST_KMH)
    return {
        ("speed", "speeds of 0 beside moving traffic"): (speed == 0) & moves,
        ("speed", "speeds that no traffic reaches"): speed > MOST_KMH,
        ("flow", "flows that the lanes cannot carry"): too_many,
        ("flow", "counts of 0 beside moving traffic"): (
            (flow == 0) & is_fast & (occupancy > _SPARSE_OCCUPANCY / 2)
        ),
        ("occupancy", "occupancies of 0 beside busy traffic"): (
            (occupancy == 0) & (flow > _BUSY_VPH_PER_LANE * widest)
        ),
        ("occupancy", "full occupancies at speed"): (occupancy > _COVERED_OCCUPANCY) & is_fast,
        ("density", "densities that the lanes cannot hold"): (
            density > MOST_PER_KM_PER_LANE * widest
        ),
    }


def possible(values: Mapping[str, Array]) -> dict[str, Array]:
    """The values, with NaN for the impossible ones."""
    kept = dict(values)
    for (name, _), wrong in impossible(values).items():
        if wrong.any():
            kept[name] = np.where(wrong, np.nan, kept[name])
    return kept


def count_impossible(values: Mapping[str, Array], among: Array) -> dict[str, int]:
    """How many there are of each kind, where `among` is true."""
    counts = {why: int((wrong & among).sum()) for (_, why), wrong in impossible(values).items()}
    return {why: count for why, count in counts.items() if count}
