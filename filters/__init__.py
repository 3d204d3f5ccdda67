"""The filters, and the base classes for new ones. Importing this registers them.

`kalman`, `particle`, `variational` and `baselines` have one file for each method. What methods
share, and all that is there only for speed, is in `parts`. `external` scores another program.
"""

from .baselines.climatology import Climatology
from .baselines.interpolation import Interpolation
from .baselines.memoryless import Memoryless
from .baselines.open_loop import OpenLoop
from .external import External
from .kalman.denkf import DEnKF
from .kalman.ekf import EKF
from .kalman.enkf import EnKF
from .kalman.enkf_n import EnKFN
from .kalman.enks import EnKS
from .kalman.filterpy_adapter import FilterPy
from .kalman.ienks import IEnKS
from .kalman.kf import KF
from .kalman.letkf import LETKF
from .kalman.local_enkf import LocalEnKF
from .kalman.mm_enkf import MultipleModelEnKF
from .kalman.rhf import RHF
from .kalman.serial_enkf import SerialEnKF
from .kalman.sqrt_enkf import SqrtEnKF
from .kalman.ukf import UKF
from .particle.adapted_pf import AdaptedPF
from .particle.apf import AuxiliaryPF
from .particle.bootstrap_pf import BootstrapPF
from .particle.engmf import EnGMF
from .particle.ensf import EnSF
from .particle.lnetf import LNETF
from .particle.local_pf import LocalPF
from .parts.ensemble_kalman import EnsembleKalmanFilter
from .parts.prior import Prior
from .variational.optimal_interpolation import OptimalInterpolation
from .variational.var3d import Var3D
from .variational.var4d import Var4D

__all__ = [
    "EKF",
    "KF",
    "LETKF",
    "LNETF",
    "RHF",
    "UKF",
    "AdaptedPF",
    "AuxiliaryPF",
    "BootstrapPF",
    "Climatology",
    "DEnKF",
    "EnGMF",
    "EnKF",
    "EnKFN",
    "EnKS",
    "EnSF",
    "EnsembleKalmanFilter",
    "External",
    "FilterPy",
    "IEnKS",
    "Interpolation",
    "LocalEnKF",
    "LocalPF",
    "Memoryless",
    "MultipleModelEnKF",
    "OpenLoop",
    "OptimalInterpolation",
    "Prior",
    "SerialEnKF",
    "SqrtEnKF",
    "Var3D",
    "Var4D",
]
