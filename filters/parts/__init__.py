"""What the built-in filters are made of. The names in `__all__` are public, for plugins too."""

from .anchors import Anchors, choose_anchors
from .ensemble_kalman import EnsembleKalmanFilter
from .local_transforms import interpolated_etkf, local_etkf
from .localization import LocalizedFilter
from .particles import ParticleFilter
from .precision import Precision, ensemble_precision
from .prior import Prior
from .weighted import Particles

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
