"""What the columns of an ensemble mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array, Indices
from .errors import SettingError, unknown
from .geometry import Geometry, Line


@dataclass(frozen=True, eq=False)
class Field:
    """A named run of columns.

    `positions` (size,) are in the geometry's units; a field without them is felt everywhere.
    A `parameter` travels with its member, but no analysis moves it until it is estimated.
    `states` names the values 0, 1, ... of a discrete field, and `labels` names the columns.
    """

    name: str
    size: int
    units: str = "1"
    lower: float | Array = -np.inf
    upper: float | Array = np.inf
    positions: Array | None = None
    parameter: bool = False
    states: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()


class StateSpace:
    """The fields of a state, in column order. The first is the one that is scored."""

    def __init__(self, *fields: Field, geometry: Geometry | None = None) -> None:
        self.fields = {field.name: field for field in fields}
        self.geometry = geometry or Line()
        self.target = fields[0]
        ends = np.cumsum([field.size for field in fields])
        self.size = int(ends[-1])
        self._columns = {
            field.name: slice(int(end) - field.size, int(end))
            for field, end in zip(fields, ends, strict=True)
        }

    def __getitem__(self, name: str) -> slice:
        """The columns of a field, as in `ensemble[:, space["x"]]`."""
        if name not in self._columns:
            raise SettingError("field", unknown("field", name, self._columns))
        return self._columns[name]

    def _per_column(self, values: Sequence[float | Array]) -> Array:
        sizes = [field.size for field in self.fields.values()]
        return np.concatenate([np.broadcast_to(v, n) for v, n in zip(values, sizes, strict=True)])

    @cached_property
    def lower(self) -> Array:
        """Each column's least value, (size,)."""
        return self._per_column([field.lower for field in self.fields.values()]).astype(float)

    @cached_property
    def upper(self) -> Array:
        """Each column's greatest value, (size,)."""
        return self._per_column([field.upper for field in self.fields.values()]).astype(float)

    @cached_property
    def positions(self) -> Array:
        """Each column's position, (size,); NaN where it has none."""
        fields = self.fields.values()
        return self._per_column([np.nan if f.positions is None else f.positions for f in fields])

    @cached_property
    def updated(self) -> slice | Indices:
        """The columns that an analysis may move; a slice where they are adjacent."""
        moved = self._per_column([not field.parameter for field in self.fields.values()])
        columns = np.flatnonzero(moved)
        return slice(0, len(columns)) if moved[: len(columns)].all() else columns

    def selection(self, columns: Indices) -> Array:
        """The matrix that picks these columns from a state, (columns, size)."""
        return np.equal.outer(columns, np.arange(self.size)).astype(float)

    def releasing(self, names: Sequence[str]) -> "StateSpace":
        """This space, with the named parameters open to the analysis."""
        fields = [replace(f, parameter=False) if n in names else f for n, f in self.fields.items()]
        return StateSpace(*fields, geometry=self.geometry)
