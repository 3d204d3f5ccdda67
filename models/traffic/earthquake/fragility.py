"""From the shaking at a bridge to the probability of each damage state, by bridge class."""

import math
import re
from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np

from filterbench.errors import SettingError
from filterbench.numerics.arrays import Array
from filterbench.plugins.settings import Configurable, NonNegative, Positive, Probability

from .hazard import Measure

DamageState = Literal["insignificant", "medium", "high", "total"]
DAMAGE_STATES: tuple[str, ...] = get_args(DamageState)
CapacityFactors = tuple[Probability, Probability, Probability, Probability]
_erfc = np.vectorize(math.erfc, otypes=[float])  # SciPy's would add to every command's start-up.


class Surface(Configurable):
    """Exceedance probabilities on a grid of two measures: a row for each value of the first.

    Between the grid's points they are bilinear, and beyond it they keep the edge's values.
    """

    #: The two intensity measures, each with its rising values: `pgv` in cm/s, and the others in g.
    axes: dict[Measure, list[NonNegative]]
    #: The probabilities of at least medium damage.
    medium: list[list[Probability]]
    #: The probabilities of at least high damage.
    high: list[list[Probability]]
    #: The probabilities of total damage.
    total: list[list[Probability]]

    def prepare(self) -> None:
        axes = list(self.axes.values())
        if len(axes) != 2 or not all(len(axis) > 1 and min(np.diff(axis)) > 0 for axis in axes):
            raise SettingError("axes", "needs two measures, each with two or more rising values")
        for key in DAMAGE_STATES[1:]:
            if [len(row) for row in getattr(self, key)] != [len(axes[1])] * len(axes[0]):
                raise SettingError(key, f"must be {len(axes[0])} rows of {len(axes[1])}")
        self._table = np.stack([self.medium, self.high, self.total], axis=-1)
        if (np.diff(self._table) > 0).any():
            raise SettingError("", "a worse state cannot be exceeded more often than a milder one")

    def exceedance(self, intensities: Mapping[Measure, Array]) -> Array:
        from scipy.interpolate import interpn

        points = [np.clip(intensities[name], axis[0], axis[-1]) for name, axis in self.axes.items()]
        probability: Array = interpn(list(self.axes.values()), self._table, np.stack(points, -1))
        return probability


class Fragility(Configurable):
    """A bridge class: lognormal fragility curves of an intensity measure, or a table."""

    #: The intensities at which at least medium, high and total damage have a probability of a half:
    #: in g, or cm/s for `pgv`.
    medians: tuple[Positive, Positive, Positive] | None = None
    #: The curves' logarithmic sd: one for all, or one for each.
    dispersion: Positive | tuple[Positive, Positive, Positive] | None = None
    #: The intensity measure; or a product of powers of several, such as `{pga: 0.4, sa10: 0.6}`.
    measure: Measure | dict[Measure, Positive] = "pga"
    #: A table of probabilities, in place of `medians` and `dispersion`.
    surface: Surface | None = None
    #: This class's own shares of capacity, in place of `model.capacity_factors`.
    capacity_factors: CapacityFactors | None = None

    def prepare(self) -> None:
        for key in ("medians", "dispersion"):
            if (getattr(self, key) is None) == (self.surface is None):
                raise SettingError(key, "give either medians and a dispersion, or a surface")
        if self.medians and list(self.medians) != sorted(self.medians):
            raise SettingError("medians", "must rise from medium to total damage")
        self._powers = self.measure if isinstance(self.measure, dict) else {self.measure: 1.0}

    @property
    def measures(self) -> list[Measure]:
        return list(self.surface.axes if self.surface else self._powers)

    def exceedance(self, intensities: Mapping[Measure, Array]) -> Array:
        """P(at least medium, at least high, total): (..., 3)."""
        if self.surface:
            return self.surface.exceedance(intensities)
        demand = sum(power * np.log(intensities[name]) for name, power in self._powers.items())
        z = np.subtract.outer(demand, np.log(np.array(self.medians))) / self.dispersion
        # Curves of different dispersions cross somewhere.
        return np.minimum.accumulate(_normal_cdf(z), axis=-1)

    def extensive(
        self, intensities: Mapping[Measure, Array], factor: float | Array | None
    ) -> Array:
        """P(at least extensive damage), a state of Hazus's that lies between high and total."""
        return np.asarray(self.exceedance(intensities)[..., 1:].mean(axis=-1))


def _normal_cdf(z: Array) -> Array:
    return np.asarray(_erfc(-z / math.sqrt(2)) / 2)


def state_probabilities(exceedance: Array) -> Array:
    """P(insignificant, medium, high, total), (..., 4), from the exceedances (..., 3)."""
    return abs(np.diff(exceedance, prepend=1.0, append=0.0))


# The bridge classes that are built in.

# What none, slight, moderate, extensive and complete damage leave of a bridge's capacity, from
# `capacity_map.json` of example E14 in NHERI SimCenter's R2DExamples.
_HAZUS_CAPACITIES = (1, 0.75, 0.3, 0.05, 0)


class HazusClass(Fragility):
    """Hazus has five states. Our `high` is its moderate or extensive one."""

    extensive_median: Positive
    #: Whether slight damage depends on the spectrum's shape: Hazus's I_shape.
    feels_shape: bool = False

    def limit_states(self, intensities: Mapping[Measure, Array], factor: float | None) -> Array:
        """P(at least slight, moderate, extensive, complete), (..., 4).

        `factor` is a bridge's K_skew × K_3D. With None the medians are the class's own.
        """
        assert self.medians is not None
        slight, moderate, complete = self.medians
        medians = np.array([slight, moderate, self.extensive_median, complete])
        medians[1:] *= factor or 1
        demand = np.log(np.divide.outer(intensities["sa10"], medians))
        if factor and self.feels_shape and "sa03" in intensities:
            demand[..., 0] -= np.log(2.5 * intensities["sa10"] / intensities["sa03"]).clip(max=0)
        # Scaled medians may fall out of order, and a worse state implies the milder ones.
        return np.maximum.accumulate(_normal_cdf(demand / self.dispersion)[..., ::-1], -1)[
            ..., ::-1
        ]

    def extensive(
        self, intensities: Mapping[Measure, Array], factor: float | Array | None
    ) -> Array:
        median = self.extensive_median * (1 if factor is None else factor)
        return _normal_cdf(np.log(intensities["sa10"] / median) / self.dispersion)

    @staticmethod
    def factors(extensive_share: float) -> CapacityFactors:
        """`high` leaves the mean of its two parts, of which this share is extensive."""
        none, slight, moderate, extensive, complete = _HAZUS_CAPACITIES
        return none, slight, moderate + extensive_share * (extensive - moderate), complete


# Nielson and DesRoches (2007), as given in Table 1 of Otsuka, Work and Song (2015).
_CENTRAL_US = {
    "msc_concrete": Fragility(medians=(0.15, 0.52, 1.03), dispersion=0.70),
    "msc_steel": Fragility(medians=(0.18, 0.31, 0.50), dispersion=0.55),
    "msss_concrete": Fragility(medians=(0.20, 0.57, 1.17), dispersion=0.65),
    "msss_steel": Fragility(medians=(0.24, 0.44, 0.82), dispersion=0.50),
}
# FEMA's Hazus 5.1 base medians of Sa(1.0 s) in g, each with the classes that share it: slight,
# moderate, extensive and complete. Slight, moderate and complete are the thresholds between our
# four states, as in Otsuka, Work and Song (2015).
_HAZUS_MEDIANS = {
    (0.40, 0.50, 0.70, 0.9): (1,),
    (0.60, 0.90, 1.10, 1.7): (2,),
    (0.80, 1.00, 1.20, 1.7): (3, 4, 28),
    (0.25, 0.35, 0.45, 0.7): (5, 12, 17, 24),
    (0.30, 0.50, 0.60, 0.9): (6, 13, 18, 25),
    (0.50, 0.80, 1.10, 1.7): (7, 14, 19),
    (0.35, 0.45, 0.55, 0.8): (8, 20),
    (0.60, 0.90, 1.30, 1.6): (9, 21),
    (0.60, 0.90, 1.10, 1.5): (10, 22),
    (0.90, 0.90, 1.10, 1.5): (11, 16, 23),
    (0.75, 0.75, 0.75, 1.1): (15, 26, 27),
}
_HAZUS = {
    number: HazusClass(
        medians=(slight, moderate, complete),
        extensive_median=extensive,
        dispersion=0.6,
        measure="sa10",
        feels_shape=number in (3, 4, 10, 11, 15, 16, 22, 23, 26, 27),
    )
    for (slight, moderate, extensive, complete), numbers in _HAZUS_MEDIANS.items()
    for number in numbers
}
BRIDGE_CLASSES = _CENTRAL_US | {f"hwb{number}": _HAZUS[number] for number in sorted(_HAZUS)}


def class_key(name: str) -> str:
    """The key of a class written as in its source: "MSC steel", "HWB17" or "HWB.GS.17"."""
    key = re.sub(r"\W+", "_", name.strip().lower())
    return re.sub(r"^hwb_?(gs_)?0*", "hwb", key)
