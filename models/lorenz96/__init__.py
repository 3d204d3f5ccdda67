"""The Lorenz-96 models: the usual one in `model`, `cold_start` and `two_scale`.

All step by `kernels`.
"""

from .cold_start import ColdLorenz96
from .model import Lorenz96
from .two_scale import Lorenz96Truncated, Lorenz96TwoScale

__all__ = ["ColdLorenz96", "Lorenz96", "Lorenz96Truncated", "Lorenz96TwoScale"]
