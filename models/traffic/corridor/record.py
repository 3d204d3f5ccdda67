"""A corridor's history, as a filter is handed it."""

from typing import TYPE_CHECKING, NamedTuple

from filterbench.numerics.arrays import Indices

from ..bridges.clock import Clock
from .density import DensityRule
from .sensors import Stations

if TYPE_CHECKING:
    from ..history.past import Past


class Record(NamedTuple):
    """It holds nothing of the scored days but their clock."""

    past: "Past"
    rule: DensityRule
    #: The cell of each of the past's stations, and which of them the sensors are, in their order.
    cells: Indices
    given: Indices
    clock: Clock


def hand_over(sensors: Stations, record: Record) -> None:
    """It is no setting of theirs, so results and checkpoints do not store it."""
    vars(sensors)["_record"] = record


def record_of(sensors: Stations) -> Record | None:
    record: Record | None = vars(sensors).get("_record")
    return record
