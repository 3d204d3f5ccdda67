"""Freeway traffic by the cell transmission model, with earthquake damage to bridges."""

from .model import CellTransmission
from .sensors import RoadSensors

__all__ = ["CellTransmission", "RoadSensors"]
