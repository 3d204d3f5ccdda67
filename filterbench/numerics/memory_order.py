"""An ensemble with its members on the last axis, along which loops vectorise.

A (members, size) array in Fortran order lies in memory that way. A model whose `ensemble_order` is
"F" works so, and answers in the order that it was asked in.
"""

import numpy as np

from .arrays import Array, Indices
from .compiled import strict_helper, strict_kernel
from .threads import in_blocks

_FLOAT = np.dtype(float)  # A cached kernel's results, and unpickled arrays, have a copy of it.


def is_members_last(ensemble: Array) -> bool:
    return ensemble.strides[0] == ensemble.itemsize


def by_column(ensemble: Array) -> Array:
    """(size, members), contiguous and of float64. It is a view if the ensemble lies so already."""
    columns = ensemble.T
    if columns.flags.c_contiguous and columns.dtype == _FLOAT:
        return columns
    if ensemble.dtype != float or not ensemble.flags.c_contiguous:
        return np.ascontiguousarray(columns, float)
    return transposed(ensemble)


def laid_out_as(ensemble: Array, columns: Array) -> Array:
    """`columns` (size, members) as an ensemble, in the order of this one."""
    return columns.T if is_members_last(ensemble) else transposed(columns)


def picked(ensemble: Array, columns: Indices) -> Array:
    """A copy of `ensemble[:, columns]`, by the quickest way for its order."""
    if is_members_last(ensemble):
        return ensemble.T.take(columns, axis=0).T
    return ensemble.take(columns, axis=1)


@strict_kernel
def transposed(source: Array) -> Array:
    """A contiguous copy of the transpose. Four rows at a time keep the writes together."""
    (rows, columns), one = source.shape, np.uint64(1)
    target = np.empty((columns, rows))
    for row in range(0, rows - 3, 4):
        a, b, c, d = source[row], source[row + 1], source[row + 2], source[row + 3]
        at = np.uint64(row)
        for column in range(columns):
            target[column, at], target[column, at + one] = a[column], b[column]
            target[column, at + one + one] = c[column]
            target[column, at + one + one + one] = d[column]
    for row in range(rows - rows % 4, rows):
        for column in range(columns):
            target[column, row] = source[row, column]
    return target


# A mean over the members that has the same bits whichever way they lie in memory.

_VALUES_IN_A_BLOCK = 400_000
_FEW_COLUMNS = 8  # NumPy is slow to add up rows as short as this.


def ordered_mean(ensemble: Array) -> Array:
    """The mean (size,) of (members, size), as NumPy gives it in C order: member after member."""
    members, size = ensemble.shape
    if 1 < size <= _FEW_COLUMNS and ensemble.dtype == _FLOAT:
        _add_members(by_column(ensemble), totals := np.empty(size))
        return np.asarray(totals / members)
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
