"""The Lorenz-96 model."""

from .model import Lorenz96

__all__ = ["Lorenz96"]
