"""The quasi-geostrophic ocean: the `model` and its starting states, and the compiled `dynamics`."""

from .model import QuasiGeostrophic

__all__ = ["QuasiGeostrophic"]
