"""From the files that a setting names to tables with a row for each station or lane and time."""

import copy
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from filterbench.errors import InputError, SettingError, unknown
from filterbench.io import limits
from filterbench.io.paths import Unpacker
from filterbench.io.table import Table, constant, joined_tables, plain_name
from filterbench.io.text import too_large

from .formats import detector_table
from .headers import FileHeader, NameParser, date_of_file
from .options import DetectorOptions
from .rows import is_undated, marks_ends
from .stations import listed_names

_NOT_READINGS = re.compile(
    r"(readme|licen[cs]e)\b.*|thumbs\.db|desktop\.ini|.*\.(md|pdf|png|jpe?g|html?|docx?|ya?ml|py)",
    re.I,
)
_OTHER_SETTINGS = ("stations_file", "ramps_file", "truth_file")
_OTHER_SHAPES = (
    "With no station column, give a file for each station, or a column for each station that is "
    "in detectors.stations_file"
)


def read_tables(paths: Sequence[Path], options: DetectorOptions, notes: list[str]) -> list[Table]:
    """One table for each set of columns that the files have."""
    whole = name_of(paths)
    listed = options.stations_file and listed_names(
        Path(options.stations_file).expanduser(), options
    )
    names, unmapped = NameParser(options, listed or ()), copy.copy(options)
    unmapped.columns = {}  # A mapped header need not be in every file.
    alike: dict[object, list[Table]] = defaultdict(list)
    met: set[str] = set()
    # Of notes that differ only in the file that they name, the first is enough.
    said: dict[str, str] = {}
    rows = readings = 0
    for path, content, several in _contents(paths, options, notes):
        rule, own = FileHeader(path, options, names, several), list[str]()
        try:
            table = detector_table(path, unmapped, own, content, rule)
        except InputError as error:
            if rule.lacked_station and not rule.found:
                raise InputError(f"{error}. {_OTHER_SHAPES}") from None
            raise
        if (rows := rows + len(table.lines) + table.dropped.total()) > limits.TABLE_ROWS:
            raise too_large(whole, limits.TABLE_ROWS, "rows, in all")
        table = rule.to_long(table, limits.READINGS - readings)
        readings += len(table.lines)
        if is_undated(table) and (date := date_of_file(path)):
            table.columns["date"] = constant(date, len(table.lines))
            own.append(f"Assumed: times of day are on the date in the file's name, as {date} is.")
        met |= rule.found.met if rule.found else _mapped_headers(options).keys()
        for note in own + (rule.found.notes if rule.found else []):
            said.setdefault(note.replace(str(path), "").partition(", as ")[0], note)
        alike[_kind(table)].append(table)
    if not alike:
        raise InputError(f"{whole} holds no file of readings")
    for plain, (role, header) in _mapped_headers(options).items():
        if plain not in met:
            raise SettingError(
                f"detectors.columns.{role}", unknown("header", header, table.layout.header)
            )
    notes += said.values()
    groups = [[each for each in own if len(each.lines)] for own in alike.values()]
    groups = [own for own in groups if own] or [[table]]
    return [joined_tables(own, name_of([each.name for each in own])) for own in groups]


def name_of(files: Sequence[object]) -> str:
    """A name for all the files, for messages."""
    return str(files[0]) + f" (the first of {len(files):,} files)" * (len(files) > 1)


def _mapped_headers(options: DetectorOptions) -> dict[str, tuple[str, str]]:
    return {
        plain_name(header): (role, header)
        for role, given in options.columns.items()
        for header in ([given] if isinstance(given, str) else given)
    }


def _kind(table: Table) -> object:
    """A key that is equal for tables whose cells can be parsed together."""
    times = table.columns["time"].texts[:1] if "time" in table.columns else []
    return (
        frozenset(table.columns),
        table.layout.delimiter,
        any(":" in text for text in times),
        marks_ends(table),
    )


def _contents(
    paths: Sequence[Path], options: DetectorOptions, notes: list[str]
) -> Iterator[tuple[Path, bytes, bool]]:
    """Each file or member of readings, and whether there are several."""
    others = [
        Path(own).expanduser() for key in _OTHER_SETTINGS if (own := getattr(options, key, None))
    ]
    resolved, left_out = {each.resolve() for each in others}, list[str]()

    def wanted(path: Path) -> bool:
        is_other = (
            path.resolve() in resolved
            if path.exists()
            else path.name in {each.name for each in others}
        )
        if is_other or _NOT_READINGS.fullmatch(path.name):
            left_out.append(path.name)
            return False
        return True

    unpacker = Unpacker(name_of(paths), wanted)
    chosen = paths if len(paths) == 1 else filter(wanted, paths)
    contents = itertools.chain.from_iterable(map(unpacker.contents, chosen))
    first = list(itertools.islice(contents, 2))
    for path, content in itertools.chain(first, contents):
        yield path, content, len(first) > 1
    if left_out:
        notes.append(
            f"Not read as readings: {', '.join(left_out[:10])}{', ...' * (len(left_out) > 10)}."
        )
