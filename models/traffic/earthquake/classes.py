"""The bridge classes that are built in."""

import re

from filterbench.plugins.settings import Positive

from .fragility import CapacityFactors, Fragility

# What none, slight, moderate, extensive and complete damage leave of a bridge's capacity, from
# `capacity_map.json` of example E14 in NHERI SimCenter's R2DExamples.
_HAZUS_CAPACITIES = (1, 0.75, 0.3, 0.05, 0)


class HazusClass(Fragility):
    """Hazus has five states. Our `high` is its moderate or extensive one."""

    extensive_median: Positive

    @property
    def extensive(self) -> Fragility:
        """Curves whose middle one is that of extensive damage."""
        assert self.medians is not None
        medians = self.medians[0], self.extensive_median, self.medians[2]
        return Fragility(medians=medians, dispersion=self.dispersion, measure=self.measure)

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
# moderate, extensive and complete. As in the paper, all but extensive bound our four states.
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
    )
    for (slight, moderate, extensive, complete), numbers in _HAZUS_MEDIANS.items()
    for number in numbers
}
BRIDGE_CLASSES = _CENTRAL_US | {f"hwb{number}": _HAZUS[number] for number in sorted(_HAZUS)}


def class_key(name: str) -> str:
    """The key of a class written as in its source: "MSC steel", "HWB17" or "HWB.GS.17"."""
    key = re.sub(r"\W+", "_", name.strip().lower())
    return re.sub(r"^hwb_?(gs_)?0*", "hwb", key)
