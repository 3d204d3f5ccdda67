"""The `detectors` section of a corridor's config."""

from typing import Annotated, Literal

from filterbench.plugins.settings import Count, Finite, Range

from ..io.options import DetectorOptions


class DetectorSettings(DetectorOptions):
    """How a corridor's detector files are read, and which of their stations score the filters."""

    #: Filters get the first station, every `keep_every`-th after it, and the last, by position.
    keep_every: Count = 1
    #: With `keep_every=1`, the scores are of this many further passes, which hold out the inner
    #: stations in turn. With 0 they are of the stations that were given, and name no winner.
    folds: Annotated[int, Range(0, 100)] = 3
    #: Whether traffic moves toward increasing or decreasing positions. By default it is taken from
    #: the file, or inferred from the readings.
    direction: Literal["increasing", "decreasing"] | None = None
    #: A vehicle's length with the loop's own, in m, which turns an occupancy into a density. By
    #: default it is fitted, where the readings allow.
    vehicle_length_m: Annotated[float, Range(1, 30)] | None = None
    #: The number of lanes, where the file gives none.
    lanes: Annotated[int, Range(1, 30)] | None = None
    #: Other days of the same stations, to learn from: files, a folder or a pattern.
    history: str | list[str] | None = None
    #: Densities or speeds along the whole road, from cameras or a simulator, to score against.
    truth_file: str | None = None
    #: The flows of the on-ramps and off-ramps, on the scored days and perhaps the history's.
    ramps_file: str | None = None
    #: The position, in the file's own unit, at which the road starts.
    road_start: Finite | None = None
