"""The `detectors` section of a corridor's config."""

from typing import Annotated, Literal

from filterbench.core.settings import Count, Finite, Range

from ..files.options import DetectorOptions


class DetectorSettings(DetectorOptions):
    #: Filters get the first station, every `keep_every`-th after it, and the last, by position.
    keep_every: Count = 1
    #: With `keep_every=1`, the scores are of this many further passes, which hold out the inner
    #: stations in turn. With 0 they are of the stations that were given, and name no winner.
    folds: Annotated[int, Range(0, 100)] = 3
    direction: Literal["increasing", "decreasing"] | None = None
    vehicle_length_m: Annotated[float, Range(1, 30)] | None = None
    lanes: Annotated[int, Range(1, 30)] | None = None
    #: Other days of the same stations, to learn from: files, a folder or a pattern.
    history: str | list[str] | None = None
    #: Densities or speeds along the whole road, from cameras or a simulator, to score against.
    truth_file: str | None = None
    #: The flows of the on-ramps and off-ramps, on the scored days and perhaps the history's.
    ramps_file: str | None = None
    #: The position, in the file's own unit, at which the road starts.
    road_start: Finite | None = None
