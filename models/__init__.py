"""The models and their observations. Importing this registers them."""

from .direct import DirectSensors
from .linear import Linear
from .lorenz96 import Lorenz96
from .traffic.automaton import NagelSchreckenberg
from .traffic.corridor import CorridorModel, Stations
from .traffic.ctm import CellTransmission, RoadSensors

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
