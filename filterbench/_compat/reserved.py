"""The names of the first release, which a plugin may not take.

A later built-in's name is not reserved. A plugin may have used it first, and has to keep working.
"""

_RESERVED = {
    "filter": (
        "adapted_pf apf bootstrap_pf climatology denkf ekf enkf enkf_n interpolation kf letkf "
        "local_enkf local_pf memoryless mm_enkf open_loop serial_enkf sqrt_enkf ukf"
    ),
    "model": "corridor ctm linear lorenz96 nasch",
    "observation": "direct road_sensors stations",
    "scenario": "corridor twin",
    "configs": (
        "config model/i155 model/network observation/i155_sensors observation/network_sensors "
        "scenario/base/i155 scenario/base/lorenz96 scenario/corridor scenario/i155_high "
        "scenario/i155_medium scenario/i155_total scenario/linear scenario/lorenz96 "
        "scenario/lorenz96_sparse scenario/nasch scenario/network scenario/twin "
        "study/collapse study/damage study/ensemble_size study/lorenz96 study/nasch "
        "study/sensor_loss study/table7 study/table8 "
        "filter/tuned/corridor filter/tuned/i155 filter/tuned/linear filter/tuned/lorenz96 "
        "filter/tuned/lorenz96_sparse filter/tuned/nasch filter/tuned/network"
    ),
}


def is_reserved(role: str, name: str) -> bool:
    return name in _RESERVED.get(role, "").split()
