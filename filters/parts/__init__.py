"""What the built-in filters are made of. The names in `__all__` are public, for plugins too."""

from .ensemble_kalman import EnsembleKalmanFilter
from .local_transforms import Anchors, choose_anchors, interpolated_etkf, local_etkf
from .localization import LocalizedFilter
from .particles import ParticleFilter, Particles
from .prior import Prior
from .transforms import Precision, ensemble_precision

__all__ = [
    "Anchors",
    "EnsembleKalmanFilter",
    "LocalizedFilter",
    "ParticleFilter",
    "Particles",
    "Precision",
    "Prior",
    "choose_anchors",
    "ensemble_precision",
    "interpolated_etkf",
    "local_etkf",
]
