"""An ensemble with its members on the last axis, along which loops vectorise.

A (members, size) array in Fortran order lies in memory that way. A model whose `ensemble_order` is
"F" works so, and answers in the order that it was asked in.
"""

import numpy as np

from .arrays import Array, Indices
from .compiled import strict_kernel
from .declarations import declared

_FLOAT = np.dtype(float)


def is_members_last(ensemble: Array) -> bool:
    return ensemble.strides[0] == ensemble.itemsize


def by_column(ensemble: Array) -> Array:
    """(size, members), contiguous and of float64. It is a view if the ensemble lies so already."""
    columns = ensemble.T
    if columns.flags.c_contiguous and columns.dtype is _FLOAT:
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


def prefers_fortran_order(part: object) -> bool:
    """Whether a model or a filter is quickest in that order, and all its methods can take it."""
    return getattr(part, "ensemble_order", "C") == "F" and "any_order" in declared(part)


def for_stepping(model: object, ensemble: Array) -> Array:
    """The ensemble in the order in which this model steps it quickest."""
    return by_column(ensemble).T if prefers_fortran_order(model) else ensemble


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
