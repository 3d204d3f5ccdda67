"""Ground-motion models: the shaking that a magnitude, a distance and the ground imply."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array

from ..io.events import Fault
from ..road.network import Site

# Campbell's F, as in OpenQuake's `campbell_1997`.
_FAULT_TERMS = {"strike_slip": 0.0, "normal": 0.5, "reverse": 1.0}


def campbell_pga(magnitude: Array, distance_km: Array, site: Site, fault: Fault) -> Array:
    """The median horizontal peak ground acceleration (g), by Campbell (1997)."""
    ln_r = np.log(distance_km)
    saturation = 0.149 * np.exp(0.647 * magnitude)
    ln_pga = -3.512 + 0.904 * magnitude - 1.328 * np.log(np.hypot(distance_km, saturation))
    ln_pga += (site == "soft_rock") * (0.440 - 0.171 * ln_r)
    ln_pga += (site == "hard_rock") * (0.405 - 0.222 * ln_r)
    ln_pga += _FAULT_TERMS[fault] * (1.125 - 0.112 * ln_r - 0.0957 * magnitude)
    pga: Array = np.exp(ln_pga)
    return pga


def campbell_sd(pga: Array) -> Array:
    """The sd of ln PGA about these medians (g): the law's own, as in OpenQuake's version."""
    return np.select([pga < 0.068, pga > 0.21], [0.55, 0.39], 0.173 - 0.140 * np.log(pga))


# Boore, Stewart, Seyhan and Atkinson (2014), for shallow earthquakes in active crust, with the
# coefficients as revised in July 2014 and no basin term.


class _Coefficients(NamedTuple):
    by_fault: tuple[float, float, float, float]  # e0 to e3: unknown, strike-slip, normal, reverse.
    magnitude: tuple[float, float, float, float]  # e4, e5, e6 and the hinge.
    path: tuple[float, float, float, float]  # c1, c2, c3 and h.
    site: tuple[float, float, float]  # c, f4 and f5.
    sd: tuple[float, float]  # φ and τ, from magnitude 5.5 and within 100 km.


_BOORE = {
    "pga": _Coefficients(
        (0.4473, 0.4856, 0.2459, 0.4539),
        (1.431, 0.05053, -0.1662, 5.5),
        (-1.134, 0.1917, -0.008088, 4.5),
        (-0.6, -0.15, -0.00701),
        (0.495, 0.348),
    ),
    "sa03": _Coefficients(
        (1.2217, 1.2401, 1.0246, 1.2653),
        (0.95676, -0.1959, -0.092855, 6.14),
        (-1.0948, 0.13388, -0.005475, 4.93),
        (-0.84165, -0.21912, -0.0067),
        (0.561, 0.229),
    ),
    "sa10": _Coefficients(
        (0.3932, 0.4218, 0.207, 0.4124),
        (1.5004, -0.18983, 0.17895, 6.2),
        (-1.193, 0.10248, -0.00121, 5.74),
        (-1.05, -0.10521, -0.00844),
        (0.625, 0.298),
    ),
}
_FAULTS = (None, "strike_slip", "normal", "reverse")
#: Shear-wave speeds in m/s: about the middles of NEHRP's site classes D, C and B.
VS30 = {"soil": 270.0, "soft_rock": 560.0, "hard_rock": 1100.0}
_ROCK_VS30 = 760.0


def boore_median(
    measure: str,
    magnitude: Array | float,
    rupture_km: Array,
    vs30: Array | float,
    fault: Fault | None,
) -> Array:
    """In g. `rupture_km` is to the nearest point above the rupture."""

    def on_rock(own: _Coefficients) -> Array:
        (e4, e5, e6, hinge), (c1, c2, c3, h) = own.magnitude, own.path
        over, r = np.subtract(magnitude, hinge), np.hypot(rupture_km, h)
        source = own.by_fault[_FAULTS.index(fault)] + over * np.where(over > 0, e6, e4 + e5 * over)
        return np.asarray(source + (c1 + c2 * (magnitude - 4.5)) * np.log(r) + c3 * (r - 1))

    c, f4, f5 = _BOORE[measure].site
    softness = np.exp(f5 * (np.minimum(vs30, _ROCK_VS30) - 360)) - np.exp(f5 * (_ROCK_VS30 - 360))
    nonlinear = f4 * softness * np.log1p(np.exp(on_rock(_BOORE["pga"])) / 0.1)
    return np.asarray(np.exp(on_rock(_BOORE[measure]) + c * np.log(vs30 / _ROCK_VS30) + nonlinear))


def boore_sd(measure: str) -> float:
    """Of the logarithm."""
    return float(np.hypot(*_BOORE[measure].sd))


def mean_rupture_km(magnitude: Array | float, epicentral_km: Array) -> Array:
    """The mean distance to a straight rupture through the epicentre, over all ways it may lie.

    Its length is Wells and Coppersmith's (1994), below the surface and for any kind of fault.
    """
    length, middles = 10 ** (-2.44 + 0.59 * magnitude), (np.arange(6) + 0.5) / 6
    distances = (
        np.hypot(
            (epicentral_km * np.cos(angle) - share * length).clip(0), epicentral_km * np.sin(angle)
        )
        for angle in middles * np.pi / 2
        for share in middles
    )
    return np.asarray(sum(distances) / len(middles) ** 2)
