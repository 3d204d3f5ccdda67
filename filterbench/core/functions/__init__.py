"""A model or an observation made of a plain function."""

from .model import FunctionModel
from .observation import FunctionObservation

__all__ = ["FunctionModel", "FunctionObservation"]
