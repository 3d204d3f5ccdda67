"""A real corridor, laid out and calibrated from its detectors."""

from . import scores as scores
from .model import CorridorModel
from .scenario import Corridor
from .sensors import Stations

__all__ = ["Corridor", "CorridorModel", "Stations"]
