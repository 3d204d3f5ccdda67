"""The names that the first release gave to filters, and where its modules are now."""

from filterbench.core.moved import moved, renamed
from filterbench.plugins.registry import reserve

_FAMILIES = {
    "kalman": "denkf ekf enkf enkf_n kf letkf local_enkf mm_enkf serial_enkf sqrt_enkf ukf",
    "particle": "adapted_pf apf bootstrap_pf local_pf",
    "baselines": "climatology interpolation memoryless open_loop",
}
for family, names in _FAMILIES.items():
    reserve("filter", names)
    moved("filters", f"filters.{family}", names)

moved(
    "filters",
    "filters.parts",
    "ensemble ensemble_kalman inflation localization moments particles prior quality resampling "
    "territories weights",
)
moved("filters", "filters.parts.kernels", "centring matrix_functions rotation tapered_products")
renamed({"filters.serial_kernel": "filters.parts.kernels.serial"})
renamed({"filters.parts.kernels.evidence": "filters.parts.kernels.innovations"})
