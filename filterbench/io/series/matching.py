"""Puts a labelled truth's columns in the order of the readings', by dimensions and coordinates."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.numerics.arrays import Array, Indices

from .arrays import as_text
from .columns import Series

_SAME_NAMES = {"latitude": "lat", "longitude": "lon"}


def in_order_of(readings: Series, truth: Series) -> Series:
    ours, theirs = (
        {_SAME_NAMES.get(n.lower(), n.lower()): own for n, own in each.grid.axes.items()}
        for each in (readings, truth)
    )
    source, shape = truth.grid.source, [_size(own) for own in theirs.values()]
    if not ours or not theirs or source.columns or readings.grid.source.columns:
        return truth
    both = f"its dimensions ({', '.join(theirs)}) and the readings' ({', '.join(ours)})"
    is_as_large = math.prod(shape) == readings.values.shape[1]
    if ours.keys() != theirs.keys() or any(_size(ours[n]) != _size(theirs[n]) for n in ours):
        if len(theirs) > 1 or (is_as_large and not isinstance(next(iter(theirs.values())), int)):
            source.note(
                f"{both} differ, so its values are taken in the model's order as they stand"
            )
        return truth
    order = np.arange(math.prod(shape)).reshape(shape)
    for axis, (name, own) in enumerate(theirs.items()):
        if isinstance(own, int) or isinstance(wanted := ours[name], int):
            continue
        if ((places := _places(wanted, own, name)) >= 0).all():
            order = order.take(places, axis)
        elif (places >= 0).any():
            raise InputError(
                f"{truth.name} has no {name} {as_text(wanted[places.argmin()])}, which the "
                f"readings have: give both the same, or drop its coordinate {name} to take it as "
                "it stands"
            )
        else:
            source.note(f"no {name} is one of the readings', so its values are taken as they stand")
    order = order.transpose([list(theirs).index(name) for name in ours]).ravel()
    if (np.diff(order) == 1).all():
        return truth
    source.note("the values are put in the readings' order, by their dimensions and coordinates")
    names = [truth.names[k] for k in order] if truth.names else []
    return replace(truth, values=truth.values[:, order], names=names)


def _size(axis: Array | int) -> int:
    return axis if isinstance(axis, int) else len(axis)


def _places(wanted: Array, own: Array, name: str) -> Indices:
    """Where each is among `own`, or -1. One of the two may have been stored in single precision."""
    if wanted.dtype.kind in "iuf" and own.dtype.kind in "iuf":
        keys = [
            np.round(each % 360, 4) if name == "lon" else each
            for each in (wanted.astype(float), own.astype(float))
        ]
        if np.float32 in (wanted.dtype, own.dtype) or not np.isin(keys[0], keys[1]).all():
            keys = [each.astype(np.float32) for each in keys]
    else:
        keys = [np.array(list(map(as_text, each))) for each in (wanted, own)]
    if np.array_equal(keys[0], keys[1]) or not pd.Index(keys[1]).is_unique:
        return np.arange(len(own))
    return np.asarray(pd.Index(keys[1]).get_indexer(pd.Index(keys[0])))
