"""From the shaking at a bridge to the probability of each damage state."""

import math
from typing import Literal, get_args

import numpy as np

from filterbench.arrays import Array
from filterbench.errors import SettingError
from filterbench.settings import Configurable, Positive

DamageState = Literal["insignificant", "medium", "high", "total"]
DAMAGE_STATES: tuple[str, ...] = get_args(DamageState)
_erfc = np.vectorize(math.erfc, otypes=[float])  # SciPy's would add to every command's start-up.


class Fragility(Configurable):
    """Lognormal curves: the median PGA (g) of reaching medium, high and total damage."""

    medians: tuple[Positive, Positive, Positive]
    dispersion: Positive

    def prepare(self) -> None:
        if list(self.medians) != sorted(self.medians):
            raise SettingError("medians", "must rise from medium to total damage")

    def exceedance(self, pga: Array) -> Array:
        """P(at least medium, at least high, total): (..., 3)."""
        z = np.log(pga[..., None] / self.medians) / self.dispersion
        probability: Array = _erfc(-z / math.sqrt(2)) / 2
        return probability


def state_probabilities(exceedance: Array) -> Array:
    """P(insignificant, medium, high, total), (..., 4), from the exceedances (..., 3)."""
    return -np.diff(exceedance, prepend=1.0, append=0.0)


# Nielson and DesRoches (2007), as given in Table 1 of Otsuka, Work and Song (2015).
BRIDGE_CLASSES = {
    "msc_concrete": Fragility(medians=(0.15, 0.52, 1.03), dispersion=0.70),
    "msc_steel": Fragility(medians=(0.18, 0.31, 0.50), dispersion=0.55),
    "msss_concrete": Fragility(medians=(0.20, 0.57, 1.17), dispersion=0.65),
    "msss_steel": Fragility(medians=(0.24, 0.44, 0.82), dispersion=0.50),
}
