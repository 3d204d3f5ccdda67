"""The filters, and the base classes for new ones. Importing this registers them."""

from .adapted_pf import AdaptedPF
from .apf import AuxiliaryPF
from .bootstrap_pf import BootstrapPF
from .climatology import Climatology
from .denkf import DEnKF
from .ekf import EKF
from .enkf import EnKF
from .enkf_n import EnKFN
from .ensemble_kalman import EnsembleKalmanFilter
from .interpolation import Interpolation
from .kf import KF
from .letkf import LETKF
from .local_enkf import LocalEnKF
from .local_pf import LocalPF
from .memoryless import Memoryless
from .mm_enkf import MultipleModelEnKF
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
    "AdaptedPF",
    "AuxiliaryPF",
    "BootstrapPF",
    "Climatology",
    "DEnKF",
    "EnKF",
    "EnKFN",
    "EnsembleKalmanFilter",
    "Interpolation",
    "LocalEnKF",
    "LocalPF",
    "Memoryless",
    "MultipleModelEnKF",
    "OpenLoop",
    "Prior",
    "SerialEnKF",
    "SqrtEnKF",
]
