"""The models and their observations. Importing this registers them.

Each model is a file, or a folder where it has compiled kernels. `flow` is the base of those that
integrate a differential equation, and `sensors` reads any of them. `traffic` has all that knows of
roads.
"""

from pathlib import Path

from .kuramoto_sivashinsky import KuramotoSivashinsky
from .linear import Linear
from .lorenz63 import Lorenz63
from .lorenz96 import Lorenz96, Lorenz96Truncated, Lorenz96TwoScale
from .quasi_geostrophic import QuasiGeostrophic
from .sensors import DirectSensors, MovingSensors

__all__ = ["DirectSensors", "Linear", "Lorenz96"]
__all__ += ["KuramotoSivashinsky", "Lorenz63", "Lorenz96Truncated", "Lorenz96TwoScale"]
__all__ += ["MovingSensors", "QuasiGeostrophic"]

# Nothing else depends on the traffic models, so an installation may leave them out.
if Path(__file__).with_name("traffic").joinpath("__init__.py").exists():
    from .traffic import CellTransmission, CorridorModel, NagelSchreckenberg, RoadSensors, Stations

    __all__ += ["CellTransmission", "CorridorModel", "NagelSchreckenberg"]
    __all__ += ["RoadSensors", "Stations"]
