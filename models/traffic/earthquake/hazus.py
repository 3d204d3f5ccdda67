"""Each bridge's Hazus class and factors, from the items of an inventory.

Public implementations differ on several points. docs/triage.md has the table that is followed here.
"""

import numpy as np
import pandas as pd

from .fragility import class_key

_NEW_FROM_YEAR, _NEW_IN_CALIFORNIA = 1990, 1975
_SHORT_M, _MAJOR_SPAN_M = 20, 150
_VARYING_SKEW_DEGREES = 45
_OTHER_CLASS = 28
# A and B of K_3D = 1 + A / (spans - B), each with the classes that take them.
_ARCHING = {
    (0.25, 1): (1, 2, 3, 4, 5, 6, 7, 14, 17, 18, 19),
    (0.33, 0): (8, 10, 20, 22),
    (0.33, 1): (9, 11, 16, 21, 23),
    (0.09, 1): (12, 13),
    (0.05, 0): (15,),
    (0.20, 1): (24, 25),
    (0.10, 0): (26, 27),
}


def classified(items: pd.DataFrame) -> pd.DataFrame:
    """With a `class` in every row, and the `hazus_factor` of those that have spans or a skew."""
    classes = items["class"].fillna(pd.Series(_numbers(items), items.index).map("hwb{}".format))
    keys = classes.map({name: class_key(name) for name in classes.unique()})
    a, b = (
        keys.map({f"hwb{n}": pair[k] for pair, own in _ARCHING.items() for n in own})
        for k in (0, 1)
    )
    arching = (1 + a / (items.spans - b)).where(items.spans > b, 1).fillna(1)
    # The inventory writes 99 for a skew that varies.
    skew = items.skew_degrees.abs().fillna(0)
    skewing = np.sqrt(np.cos(np.radians(skew.where(skew < 90, _VARYING_SKEW_DEGREES))))
    has_items = keys.astype(str).str.startswith("hwb") & (
        items.spans.notna() | items.skew_degrees.notna()
    )
    return items.assign(**{"class": classes}, hazus_factor=(arching * skewing).where(has_items))


def _numbers(items: pd.DataFrame) -> pd.Series:
    between, is_california = items.nbi_class.between, items.state.eq("california")
    is_new = items.year_built >= np.where(is_california, _NEW_IN_CALIFORNIA, _NEW_FROM_YEAR)
    is_short = items.length_m < _SHORT_M
    # The first row that matches counts: the class if old, if old in California, and if new.
    table = [
        (items.longest_span_m > _MAJOR_SPAN_M, (1, 1, 2)),
        (items.spans == 1, (3, 3, 4)),
        (between(101, 106), (5, 6, 7)),
        (between(205, 206) & is_california, (8, 8, 9)),
        (between(201, 206), (10, 10, 11)),
        (between(301, 306) & is_short, (24, 25, 14)),
        (between(301, 306), (12, 13, 14)),
        (between(402, 410) & is_short, (26, 27, 16)),
        (between(402, 410), (15, 15, 16)),
        (between(501, 506), (17, 18, 19)),
        (between(605, 606) & is_california, (20, 20, 21)),
        (between(601, 607), (22, 22, 23)),
    ]
    era = np.where(is_new, 2, is_california)
    rows, classes = [row for row, _ in table], [np.take(own, era) for _, own in table]
    return pd.Series(np.select(rows, classes, _OTHER_CLASS), items.index)
