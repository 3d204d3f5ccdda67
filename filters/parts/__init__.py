"""What the built-in filters are made of. The names in `__all__` are public, for plugins too.

Each family has a base class that does all but the method's own equations: `ensemble_kalman` and
`ensemble_smoother`, `particles`, `moments` (a mean and a covariance), and `variational` with its
`climate`. Those with members build on `ensemble`.

An ensemble Kalman analysis works from a `prior`, with `inflation`, `localization`, `transforms` and
`local_transforms`. Particle filters use `resampling`, and non-Gaussian analyses `likelihood` and
`histograms`. `drift` serves the methods that need a noise-free step, and `mode_groups` serves
`mm_enkf`. `moments` works on `normals`, with `moment_smoother` and `covariance_form`; `kf` adds
`diffuse` and `linear_series`. The compiled loops behind them all are in `kernels`.
"""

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
