"""The bridge classes that are built in."""

import re

from .fragility import Fragility

# Nielson and DesRoches (2007), as given in Table 1 of Otsuka, Work and Song (2015).
_CENTRAL_US = {
    "msc_concrete": Fragility(medians=(0.15, 0.52, 1.03), dispersion=0.70),
    "msc_steel": Fragility(medians=(0.18, 0.31, 0.50), dispersion=0.55),
    "msss_concrete": Fragility(medians=(0.20, 0.57, 1.17), dispersion=0.65),
    "msss_steel": Fragility(medians=(0.24, 0.44, 0.82), dispersion=0.50),
}
# FEMA's Hazus 5.1 base medians of Sa(1.0 s) in g, each with the classes that share it. As in the
# paper, the slight, moderate and complete limit states bound our four; extensive is not used.
_HAZUS_MEDIANS = {
    (0.40, 0.50, 0.9): (1,),
    (0.60, 0.90, 1.7): (2,),
    (0.80, 1.00, 1.7): (3, 4, 28),
    (0.25, 0.35, 0.7): (5, 12, 17, 24),
    (0.30, 0.50, 0.9): (6, 13, 18, 25),
    (0.50, 0.80, 1.7): (7, 14, 19),
    (0.35, 0.45, 0.8): (8, 20),
    (0.60, 0.90, 1.6): (9, 21),
    (0.60, 0.90, 1.5): (10, 22),
    (0.90, 0.90, 1.5): (11, 16, 23),
    (0.75, 0.75, 1.1): (15, 26, 27),
}
_HAZUS = {
    number: Fragility(medians=medians, dispersion=0.6, measure="sa10")
    for medians, numbers in _HAZUS_MEDIANS.items()
    for number in numbers
}
BRIDGE_CLASSES = _CENTRAL_US | {f"hwb{number}": _HAZUS[number] for number in sorted(_HAZUS)}


def class_key(name: str) -> str:
    """The key of a class written as in its source: "MSC steel", "HWB17" or "HWB.GS.17"."""
    key = re.sub(r"\W+", "_", name.strip().lower())
    return re.sub(r"^hwb_?(gs_)?0*", "hwb", key)
