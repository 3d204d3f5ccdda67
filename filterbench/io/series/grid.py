"""`Grid`, the form that every kind of input takes before its columns are interpreted.

Its `Source` has the input's name and settings, and `kind_of` knows the names of time columns.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from filterbench.numerics.arrays import Array

from .. import limits
from ..table import plain_name
from ..text import too_large
from .options import SECTION, SeriesOptions

MOST_WORDS = 100
WANTED_SHAPE = "a row for each step and a column for each sensor"


@dataclass
class Source:
    """The readings or the truth: its name in messages, its settings, and the notes so far."""

    name: str
    options: SeriesOptions
    notes: list[str]
    is_truth: bool = False

    def __post_init__(self) -> None:
        options, truth = self.options, self.is_truth
        self.variable = options.truth_variable if truth else options.variable
        self.columns = options.truth_columns if truth else options.columns
        self.header = options.truth_header if truth else options.header
        self.first_column = options.truth_first_column if truth else options.first_column

    def key(self, setting: str) -> str:
        """The full name of a setting that the readings and the truth each have."""
        return f"{SECTION}.{'truth_' * self.is_truth}{setting}"

    def note(self, sentence: str) -> None:
        self.notes.append(f"In {self.name}, {sentence}.")

    def check_size(self, rows: int, columns: int) -> None:
        if rows > limits.SERIES_STEPS:
            raise too_large(self.name, limits.SERIES_STEPS, "steps")
        if rows * columns > limits.SERIES_VALUES:
            raise too_large(self.name, limits.SERIES_VALUES, "values (steps times columns)")


@dataclass
class Grid:
    """All the columns of one input. A cell that is no number matters only if its column is used."""

    source: Source
    #: NaN where a cell is blank or no number.
    values: Array
    #: One for each column, and "" where it has none.
    names: list[str]
    #: Whether the sensors' names are the user's own.
    named: bool
    #: For each column with cells that are no numbers, the first one's row and content.
    faults: dict[int, tuple[int, str]] = field(default_factory=dict)
    #: The cells of the columns that may hold dates.
    texts: dict[int, list[str]] = field(default_factory=dict)
    #: Each row's line in a text file.
    lines: Sequence[int] | None = None
    #: What numeric times count, such as "days since 2000-01-01", where the input says.
    time_unit: str | None = None
    #: How many blank lines end a file of one column. They may or may not be silent steps.
    blank_tail: int = 0
    #: For each column with text, the rows of its first few distinct words.
    words: dict[int, dict[str, list[int]]] = field(default_factory=dict)
    #: Columns that their file's format says are no readings.
    remarks: set[int] = field(default_factory=set)
    #: By column, the codes for no value that their file's format has.
    codes: dict[int, list[float | str]] = field(default_factory=dict)
    #: The dimensions over which each step's values run, each with its labels or else its size.
    axes: dict[str, Array | int] = field(default_factory=dict)
    #: How far dates that were stored in single precision may be off, in s.
    time_resolution: float = 0.0

    def add_word(self, row: int, column: int, text: str) -> None:
        own = self.words.setdefault(column, {})
        if text in own or len(own) < MOST_WORDS:
            own.setdefault(text, []).append(row)

    def row_name(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def column_name(self, column: int) -> str:
        if self.names[column]:
            return f"column {self.names[column]!r:.60}"
        # An index or a coordinate that was put before unnamed values does not count as a column.
        apart = 0 if self.named else sum(map(bool, self.names[:column]))
        return f"column {column + 1 - apart}"

    def where(self, row: int, column: int) -> str:
        return f"{self.source.name}, {self.row_name(row)}, {self.column_name(column)}"


# The names by which a column or a dimension says that it holds steps or times.

Kind = Literal["step", "time"]
_STEP = re.compile(r"(time_?)?steps?")
_UNITS = "s|sec|seconds|ms|min|minutes|h|hours|d|days|years|utc|gmt|local"
_TIME = re.compile(rf"(times?|date|date_?time|time_?stamp|valid_time)(_({_UNITS}))?")
#: These may also be sensors, so they are times only in first place and when they keep rising.
LIKELY_TIMES = {"t", "year", "month", "day", "hour", "minute", "second", "seconds"}


def kind_of(name: object) -> Kind | None:
    plain = plain_name(str(name))
    return "step" if _STEP.fullmatch(plain) else "time" if _TIME.fullmatch(plain) else None


def is_zone(name: str) -> bool:
    return bool(re.fullmatch(r"tz(_cd)?|(time_?)?zone|(utc|gmt)_?offset", plain_name(name)))


def is_unnamed(name: str) -> bool:
    """Also true of what pandas calls an index that it read back or reset."""
    return name in ("", "index", "Unnamed: 0")
