"""The models and their observations. Importing this registers them."""

from .corridor import CorridorModel, Stations
from .ctm import CellTransmission, RoadSensors
from .direct import DirectSensors
from .linear import Linear
from .lorenz96 import Lorenz96
from .nasch import NagelSchreckenberg

__all__ = [
    "CellTransmission",
    "CorridorModel",
    "DirectSensors",
    "Linear",
    "Lorenz96",
    "NagelSchreckenberg",
    "RoadSensors",
    "Stations",
]
