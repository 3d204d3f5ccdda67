"""The filters, and the base classes for new ones. Importing this registers them."""

from .climatology import Climatology
from .denkf import DEnKF
from .ekf import EKF
from .enkf import EnKF
from .enkf_n import EnKFN
from .ensemble_kalman import EnsembleKalmanFilter
from .kf import KF
from .letkf import LETKF
from .local_enkf import LocalEnKF
from .open_loop import OpenLoop
from .prior import Prior
from .serial_enkf import SerialEnKF
from .sqrt_enkf import SqrtEnKF
from .ukf import UKF

__all__ = [
    "EKF",
    "KF",
    "LETKF",
    "UKF",
    "Climatology",
    "DEnKF",
    "EnKF",
    "EnKFN",
    "EnsembleKalmanFilter",
    "LocalEnKF",
    "OpenLoop",
    "Prior",
    "SerialEnKF",
    "SqrtEnKF",
]
