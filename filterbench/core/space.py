"""What the columns of an ensemble mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError, SettingError, unknown
from ..numerics.arrays import Array, Indices
from ..numerics.wrapping import Wrapping, as_periods
from .geometry import Box, Geometry, Line, Ring, as_positions


@dataclass(frozen=True, eq=False)
class Field:
    """A named run of columns of the state: one physical quantity, such as a density on a grid.

    Its bounds and its period may be one number, or one for each column.
    """

    #: Its name, in results and in `space[name]`.
    name: str
    #: Its number of columns.
    size: int
    #: The unit of its values.
    units: str = "1"
    #: The least value. States are clipped to it.
    lower: float | Array = -np.inf
    #: The greatest value.
    upper: float | Array = np.inf
    #: Where its columns are, (size,) or (size, dimensions), in the units of the `Geometry`. A field
    #: without them is felt everywhere.
    positions: Array | None = None
    #: A parameter travels with its member, but no analysis moves it until it is estimated.
    parameter: bool = False
    #: Of a discrete field: the names of the values 0, 1, ...
    states: tuple[str, ...] = ()
    #: The name of each column.
    labels: tuple[str, ...] = ()
    #: With one, values wrap as angles do, into the period that starts at `lower` (by default, the
    #: one about 0).
    period: float | Array | None = None

    def __post_init__(self) -> None:
        if self.positions is not None:
            positions = as_positions(self.positions, f"the positions of the field {self.name!r}")
            if positions.shape in ((), (1,)):
                positions = np.full(self.size, positions.item())
            object.__setattr__(self, "positions", positions)
            self._require(len(positions) == self.size, f"has {len(positions)} positions")
        period = as_periods(self.period)
        for key, value in (("lower", self.lower), ("upper", self.upper), ("period", period)):
            fits = np.shape(value) in ((), (1,), (self.size,))
            self._require(fits, f"has a {key} of the shape {np.shape(value)}")
        self._require(np.all(np.less_equal(self.lower, self.upper)), "has no lower <= upper")
        self._require(np.all((period >= 0) & np.isfinite(period)), "needs a positive period")

    def _require(self, holds: bool | np.bool_, problem: str) -> None:
        if not holds:
            raise InputError(f"the field {self.name!r} of size {self.size} {problem}")


class StateSpace:
    """The layout of a model's state vector: its fields, in column order.

    Args:
        fields: Each `Field`. The first is the one on which filters are scored and ranked.
        geometry: The `Geometry` of their positions. By default it is a `Line`, or a `Box` for
            positions with several coordinates.

    >>> import filterbench as fb
    >>> space = fb.StateSpace(fb.Field("depth", 3, "m", lower=0), fb.Field("speed", 3, "m/s"))
    >>> space.size, space["speed"]
    (6, slice(3, 6, None))
    """

    def __init__(self, *fields: Field, geometry: Geometry | None = None) -> None:
        #: Each `Field`, by its name.
        self.fields = {field.name: field for field in fields}
        if not fields or len(self.fields) < len(fields):
            raise InputError("a StateSpace needs at least one field, and a different name for each")
        shapes = {f.positions.shape[1:] for f in fields if f.positions is not None}
        if len(shapes) > 1:
            raise InputError("all fields' positions must have the same number of coordinates")
        #: The shape of one position: () on a line, and else (dimensions,).
        self.position_shape: tuple[int, ...] = next(iter(shapes), ())
        #: The `Geometry` that measures distances between positions.
        self.geometry = geometry or (Box() if self.position_shape else Line())
        self._check_geometry()
        #: The first field.
        self.target = fields[0]
        ends = np.cumsum([field.size for field in fields])
        #: The number of columns in all.
        self.size = int(ends[-1])
        self._columns = {
            field.name: slice(int(end) - field.size, int(end))
            for field, end in zip(fields, ends, strict=True)
        }

    def _check_geometry(self) -> None:
        geometry, dimensions = self.geometry, (*self.position_shape, 1)[0]
        if isinstance(geometry, Line | Ring) and dimensions > 1:
            raise InputError(f"positions with {dimensions} coordinates need the geometry Box")
        if isinstance(geometry, Box) and len(geometry.periods) not in (0, dimensions):
            raise InputError(f"the Box needs one period, or None, for each of {dimensions} axes")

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
        """Each column's position, (size,) or (size, dimensions); NaN where it has none."""
        positions = np.full((self.size, *self.position_shape), np.nan)
        for name, field in self.fields.items():
            if field.positions is not None:
                positions[self[name]] = field.positions
        return positions

    @cached_property
    def wrapping(self) -> Wrapping:
        """Which columns wrap, and how. It is false if none does."""
        given = [as_periods(f.period) for f in self.fields.values()]
        periods = self._per_column(given).astype(float)
        return Wrapping(periods, np.where(np.isfinite(self.lower), self.lower, -periods / 2))

    @cached_property
    def is_bounded(self) -> bool:
        """Whether some column has a bound or a period."""
        return bool(self.wrapping) or bool(np.isfinite([self.lower, self.upper]).any())

    def confined(self, states: Array) -> Array:
        """States (..., size) wrapped into their periods, and clipped to their bounds."""
        if not self.is_bounded:
            return states
        wrapped = self.wrapping.wrap(states)
        return np.where(self.wrapping.periods, wrapped, wrapped.clip(self.lower, self.upper))

    @cached_property
    def moving(self) -> tuple[str, ...]:
        """The names of the fields that an analysis may move."""
        return tuple(name for name, field in self.fields.items() if not field.parameter)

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
