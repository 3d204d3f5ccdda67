"""The Lorenz-96 models: the usual one in `model`, and `two_scale`. Both step by `kernels`."""

from .model import Lorenz96
from .two_scale import Lorenz96Truncated, Lorenz96TwoScale

__all__ = ["Lorenz96", "Lorenz96Truncated", "Lorenz96TwoScale"]
