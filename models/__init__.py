"""The models and their observations. Importing this registers them.

Each model is a file, or a folder where it has compiled kernels. `flow` is the base of those that
integrate a differential equation, and `sensors` reads any of them. `traffic` has all that knows of
roads.
"""

from pathlib import Path

from .bearings_only import Bearing, ConstantVelocity
from .epidemic import Cases, Epidemic
from .growth import Growth, SquaredSensor
from .kuramoto_sivashinsky import KuramotoSivashinsky
from .linear import Linear
from .lorenz63 import Lorenz63
from .lorenz96 import ColdLorenz96, Lorenz96, Lorenz96Truncated, Lorenz96TwoScale
from .quasi_geostrophic import QuasiGeostrophic
from .sensors import DirectSensors, MovingSensors
from .stochastic_volatility import Returns, StochasticVolatility

__all__ = ["DirectSensors", "Linear", "Lorenz96"]
__all__ += ["KuramotoSivashinsky", "Lorenz63", "Lorenz96Truncated", "Lorenz96TwoScale"]
__all__ += ["MovingSensors", "QuasiGeostrophic"]
__all__ += ["Bearing", "Cases", "ColdLorenz96", "ConstantVelocity", "Epidemic", "Growth"]
__all__ += ["Returns", "SquaredSensor", "StochasticVolatility"]

# Nothing else depends on the traffic models, so an installation may leave them out.
if Path(__file__).with_name("traffic").joinpath("__init__.py").exists():
    from .traffic import CellTransmission, CorridorModel, NagelSchreckenberg, RoadSensors, Stations

    __all__ += ["CellTransmission", "CorridorModel", "NagelSchreckenberg"]
    __all__ += ["RoadSensors", "Stations"]
