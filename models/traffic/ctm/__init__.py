"""Freeway traffic by the cell transmission model, with earthquake damage to bridges.

`model` is the model, `flux` its compiled step, and `state` its columns and the summaries that
follow from them. `sensors` observes it. `base` has `RoadModel`, which the corridor's model shares.
"""

from .model import CellTransmission
from .sensors import RoadSensors

__all__ = ["CellTransmission", "RoadSensors"]
