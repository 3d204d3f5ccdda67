"""A mean over the members that has the same bits whichever way they lie in memory."""

import numpy as np

from .arrays import Array
from .compiled import strict_helper
from .threads import in_blocks

_VALUES_IN_A_BLOCK = 400_000


def ordered_mean(ensemble: Array) -> Array:
    """The mean (size,) of (members, size), as NumPy gives it in C order: member after member."""
    members, size = ensemble.shape
    # NumPy sums a single column in another order.
    if size == 1 or ensemble.dtype != float or not ensemble.flags.f_contiguous:
        return np.asarray(np.ascontiguousarray(ensemble).mean(axis=0, dtype=float))
    totals, block = np.zeros(size), max(1, _VALUES_IN_A_BLOCK // members)
    in_blocks(lambda some: _add_members(ensemble.T[some], totals[some]), size, block)
    return np.asarray(totals / members)


@strict_helper
def _add_members(columns: Array, totals: Array) -> None:
    """Four columns advance together, since each sum has to wait for the one before."""
    last = len(columns) - 1
    for first in range(0, len(columns), 4):
        i, j, k, m = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a = b = c = d = 0.0
        for member in range(columns.shape[1]):
            a, b = a + columns[i, member], b + columns[j, member]
            c, d = c + columns[k, member], d + columns[m, member]
        totals[i], totals[j], totals[k], totals[m] = a, b, c, d
