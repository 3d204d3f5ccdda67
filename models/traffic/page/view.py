"""All that the page shows, whether it comes from stored results or from a live run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from filterbench.numerics.arrays import Array, Indices

from ..bridges.verdicts import Verdict
from ..corridor.signposts import Signposts
from .outlook import Traffic


@dataclass
class Judged:
    """The bridges' verdicts."""

    #: The model's minutes (spells + 1,) between which each row of `words` (spells, bridges) holds.
    edges: Array
    words: Array
    latest: list[Verdict]


@dataclass
class View:
    signs: Signposts
    #: The filter's name.
    by: str
    #: As `RoadModel.landmarks` gives them.
    landmarks: dict[str, Any]
    edges_km: Array  # (cells + 1,)
    step_minutes: float
    past: Traffic
    ahead: Traffic | None
    #: Each (times, stations): the speeds (km/h) and densities (veh/km) that were read, and the
    #: densities that were estimated.
    read_speed: Array
    read_density: Array
    density: Array
    judged: Judged | None


def cells_at(edges_km: Array, km: Array | list[float]) -> Indices:
    cells: Indices = np.searchsorted(edges_km, km, "right") - 1
    return cells.clip(0, len(edges_km) - 2)
