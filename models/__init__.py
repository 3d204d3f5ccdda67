"""The models and their observations. Importing this registers them."""

from .ctm import CellTransmission, RoadSensors

__all__ = ["CellTransmission", "RoadSensors"]
