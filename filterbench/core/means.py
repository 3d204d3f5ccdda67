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
    """Eight columns advance together, since each sum has to wait for the one before."""
    for first in range(0, len(columns), 8):
        some, sums = columns[first : first + 8], totals[first : first + 8]
        for member in range(columns.shape[1]):
            for k in range(len(sums)):
                sums[k] += some[k, member]
