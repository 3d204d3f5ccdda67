"""The quasi-geostrophic ocean model."""

from .model import QuasiGeostrophic

__all__ = ["QuasiGeostrophic"]
