"""The filters, and the base classes for new ones. Importing this registers them."""

from .enkf import EnKF
from .ensemble_kalman import EnsembleKalmanFilter
from .open_loop import OpenLoop
from .prior import Prior

__all__ = ["EnKF", "EnsembleKalmanFilter", "OpenLoop", "Prior"]
