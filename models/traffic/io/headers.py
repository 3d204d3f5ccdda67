"""Wide files, which have a column for each lane or station, and files of a single station.

`FileHeader` reads such a header, and reshapes the table to a row for each lane or station and time.
`NameParser` finds the quantity or station that a column's or a file's name stands for.
"""

import copy
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from filterbench.errors import InputError
from filterbench.io import limits
from filterbench.io.table import Column, Table, constant, plain_name, stacked
from filterbench.io.text import too_large

from .formats import ALIASES, UNITLESS, header_rule
from .options import MEASURES, POSITIONS, DetectorOptions

#: As a header in `detectors.columns`: every column that is named for a station.
EVERY_STATION = "*"
_LANE_HEADERS = {"lane", "lane_id", "lane_no", "lane_nr", "lane_num", "lane_number", "lane_index"}
_VALUE_HEADERS = {"value", "values", "reading"}
_SAME_QUANTITY = {"flow_vph": "count", "speed_kmh": "speed_mph", "occupancy_pct": "occupancy"}


@dataclass
class _ParsedHeader:
    """What one header says."""

    places: dict[str, int] = field(default_factory=dict)
    #: "lane" or "station", and for each of them the columns of its quantities.
    across: str = "lane"
    spread: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    #: For each quantity that has no header of its own, the word by which a setting maps it.
    words: dict[str, str] = field(default_factory=dict)
    #: The headers and words of `detectors.columns` that were met, as plain names.
    met: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    def has(self, *roles: str) -> bool:
        """Whether it has any of these quantities, in any unit."""
        own = {*self.places, *(role for each in self.spread.values() for role in each)}
        return bool(
            {_SAME_QUANTITY.get(r, r) for r in own} & {*map(_SAME_QUANTITY.get, roles, roles)}
        )


class FileHeader:
    """The header rule for one file. It may lack a station column if it is one of `several`."""

    def __init__(
        self, path: Path, options: DetectorOptions, names: "NameParser", several: bool
    ) -> None:
        self._path, self._options, self._names, self._several = path, options, names, several
        self.found: _ParsedHeader | None = None
        #: Whether some line named a time, and neither a station nor stations' columns.
        self.lacked_station = False

    def __call__(self, cells: Sequence[str]) -> dict[str, int] | None:
        found = _ParsedHeader()
        self._mapped(cells, found)
        self._plain(cells, found)
        places = found.places
        if not places.keys() & {"time", "date", "hour", "minute", "interval"}:
            return None
        is_named = "station" in places or self._names.listed_station_of_file(self._path)
        if not is_named or ("station" not in places and not self._several):
            self._station_columns(cells, found)
        if found.across == "lane":
            self._lane_columns(cells, found)
            self._value_column(cells, found)
            is_measured = found.has(*MEASURES) or any(map(self._names.units_of, cells))
            if "station" not in places and not (self._several and is_measured):
                self.lacked_station = True
                return None
        self.found = found
        spread = [(label, *pair) for label, own in found.spread.items() for pair in own.items()]
        firsts = {role: index for _, role, index in reversed(spread)}
        return firsts | places | {f"{role} of {label}": index for label, role, index in spread}

    def _mapped(self, cells: Sequence[str], found: _ParsedHeader) -> None:
        plain = list(map(plain_name, cells))
        for role, given in self._options.columns.items():
            for lane, header in enumerate([given] if isinstance(given, str) else given, 1):
                fitting = [k for k, cell in enumerate(cells) if cell == header] or [
                    k for k, cell in enumerate(plain) if cell and cell == plain_name(header)
                ]
                if len(fitting) > 1:
                    raise InputError(f"{self._path} has {len(fitting)} columns named {header!r}")
                if fitting:
                    own = found.places if isinstance(given, str) else found.spread[str(lane)]
                    own[role] = fitting[0]
                    found.met.add(plain_name(header))

    def _plain(self, cells: Sequence[str], found: _ParsedHeader) -> None:
        """Apply the plain format's rule to the unassigned columns, with placeholders for others."""
        left = dict(self._unassigned(cells, found))
        mapped = {*found.places, *(role for own in found.spread.values() for role in own)}

        def places(roles: set[str]) -> dict[str, int] | None:
            options = copy.copy(self._options)
            stand_ins: dict[Any, Any] = {role: f"stand-in for {role}" for role in roles}
            options.columns = stand_ins
            row = [*(left.get(k, "") for k in range(len(cells))), *stand_ins.values()]
            own = header_rule(options)(row)
            return None if own is None else {r: k for r, k in own.items() if k < len(cells)}

        for lacking in ((), ("station",), ("time",), ("time", "station")):
            if (own := places({*mapped, *lacking})) is not None:
                found.places |= own
                break
        for index, cell in self._unassigned(cells, found):
            if plain_name(cell) in _LANE_HEADERS and not found.spread:
                found.places.setdefault("lane", index)

    def _unassigned(self, cells: Sequence[str], found: _ParsedHeader) -> list[tuple[int, str]]:
        taken = {
            *found.places.values(),
            *(k for own in found.spread.values() for k in own.values()),
        }
        return [(index, cell) for index, cell in enumerate(cells) if cell and index not in taken]

    def _lane_columns(self, cells: Sequence[str], found: _ParsedHeader) -> None:
        """Assign columns such as count_1, unless the file gives that quantity over all lanes."""
        numbered: dict[str, dict[int, int]] = defaultdict(dict)
        for index, cell in self._unassigned(cells, found) if "lane" not in found.places else ():
            if pair := word_and_lane(cell):
                numbered[pair[0]][pair[1]] = index
        unitless = []
        for word, lanes in numbered.items():
            if not (role := self._names.role(word)):
                unitless += [word] * (len(lanes) > 1)
            elif not found.has(role) and (len(lanes) > 1 or min(lanes) <= 1):
                for lane, index in lanes.items():
                    found.spread[str(lane + (0 in lanes))][role] = index
                found.words[role] = word
        for word in unitless:
            if (roles := self._names.units_of(word)) and not found.has(*roles):
                problem = self._no_unit(f"the lanes' columns of {word}", word)
                if not found.places.keys() & set(MEASURES):
                    raise InputError(problem)
                found.notes.append(f"Warning: {problem}. They are not used.")

    def _station_columns(self, cells: Sequence[str], found: _ParsedHeader) -> None:
        """Columns named for a station, and perhaps for a quantity too."""
        if found.has(*MEASURES):
            return
        columns, others = [], []
        for index, cell in self._unassigned(cells, found):
            word, rest = (
                ("", cell) if self._names.station(cell) else self._names.quantity_and_rest(cell)
            )
            station = self._names.station(rest)
            if station and (not word or self._options.stations_file or self._has_named_positions):
                columns.append((index, station, word))
            else:
                others.append(cell)
        for index, station, word in columns:
            role = self._role(word, found)
            if role in found.spread[station]:
                raise InputError(f"{self._path} has two columns of {role} at the station {station}")
            found.across, found.spread[station][role] = "station", index
        if columns and others:
            listed = ", ".join(others[:10]) + ", ..." * (len(others) > 10)
            found.notes.append(f"Warning: these columns name no listed station: {listed}.")

    @property
    def _has_named_positions(self) -> bool:
        return "station" in (v for k, v in self._options.columns.items() if k in POSITIONS)

    def _value_column(self, cells: Sequence[str], found: _ParsedHeader) -> None:
        """The one column of a file whose name says the quantity."""
        left = self._unassigned(cells, found)
        left = [pair for pair in left if plain_name(pair[1]) in _VALUE_HEADERS] or left
        word = self._names.quantity_of_file(self._path)
        if not word or len(left) != 1 or found.has(*MEASURES):
            return
        (index, cell), role = left[0], self._names.role(word)
        # A header such as `speed` is not overruled by a file's name that says otherwise.
        is_its_own = role in self._names.units_of(cell)
        if is_its_own or plain_name(cell) in _VALUE_HEADERS:
            found.places[self._role("", found)] = index

    def _role(self, word: str, found: _ParsedHeader) -> str:
        """The plain column for a header's word, or else for a setting or the file's name."""
        every = [role for role, header in self._options.columns.items() if header == EVERY_STATION]
        if not word and every:
            found.met.add(plain_name(EVERY_STATION))
            return every[0]
        word = word or self._names.quantity_of_file(self._path)
        if not word:
            raise InputError(
                f"{self._path} has a column for each station, and does not say of what: set "
                f"'detectors.columns.speed_mph={EVERY_STATION}' or the like, or name the file for "
                f"one of {', '.join(MEASURES)}"
            )
        if not (role := self._names.role(word)):
            raise InputError(self._no_unit(f"the name {word!r}", word))
        found.words[role] = word
        return role

    def _no_unit(self, what: str, word: str) -> str:
        fixes = (f"detectors.columns.{role}={word}" for role in self._names.units_of(word))
        return f"{self._path}: no unit is given by {what}: set {' or '.join(fixes)}"

    def to_long(self, table: Table, room: int) -> Table:
        """The table with a row for each station or lane and time, and at most `room` rows."""
        if (found := self.found) is None:
            return table
        if found.spread:
            _melt(table, found, room)
            found.notes.append(f"The columns of each {found.across} count as rows of their own.")
        if "station" not in table.columns:
            name = self._names.station_of_file(self._path)
            table.columns["station"] = constant(name, len(table.lines))
            note = f"Assumed: files with no station column are named for theirs, as {name} is."
            found.notes.append(note)
        header = list(table.layout.header)
        places = {role: at for role, at in table.layout.places.items() if role in table.columns}
        for role, word in found.words.items():
            places[role] = len(header)
            header.append(word)
            found.met.add(plain_name(word))
        for role in (r for r in POSITIONS if self._has_named_positions and r not in places):
            if role in self._options.columns:
                own = table.columns["station"]
                table.columns[role] = Column(list(own.texts), own.codes)
                places[role] = len(header)
                header.append("station")
                found.met.add("station")
        table.layout = replace(table.layout, header=header, places=places)
        return table


def _melt(table: Table, found: _ParsedHeader, room: int) -> None:
    """Turn each lane's or station's columns into rows. Totals get rows with a blank lane."""
    rows, columns = len(table.lines), table.columns
    blocks = {
        label: {role: columns.pop(f"{role} of {label}") for role in own}
        for label, own in found.spread.items()
    }
    if totals := {role: columns[role] for role in MEASURES if role in found.places}:
        blocks[""] = totals
    if rows * len(blocks) > room:
        raise too_large(table.name, limits.READINGS, "readings of a lane or station, in all")
    roles, blank = {role for own in blocks.values() for role in own}, constant("", rows)
    table.columns = {
        name: Column(column.texts, np.tile(column.codes, len(blocks)))
        for name, column in columns.items()
        if name not in roles
    }
    for role in sorted(roles):
        table.columns[role] = stacked([own.get(role, blank) for own in blocks.values()])
    table.columns[found.across] = stacked([constant(label, rows) for label in blocks])
    table.lines = np.tile(table.lines, len(blocks))


# What a header or a file's name says: a quantity, a lane, a station or a date.

_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xlsx|xml|gz|zip))+$", re.I)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)([01]\d)\2([0-3]\d)(?!\d)")
_LANE_FIRST = re.compile(r"(?:lane|ln|l)_?(?P<lane>\d\d?)_?(?P<word>\D.*)")
_LANE_LAST = re.compile(r"(?P<word>.*?\D)_?(?:(?:lane|ln|_l)_?)?(?P<lane>\d\d?)")
_POSITION = re.compile(r"-?\d+([.,]\d+)?")
_SEPARATORS = " _-.:/()[]"
_PLURALS = {"counts": "count", "occupancies": "occupancy", "speeds": "speed", "flows": "flow"}
_PLURALS |= {"volumes": "volume"}
# How many of a path's last parts may name something: the file, and two folders or archives.
_NAMING_PARTS = 3


class NameParser:
    """Finds quantities and stations in names. `listed` are those of the station list, if any."""

    def __init__(self, options: DetectorOptions, listed: Iterable[str]) -> None:
        self._listed = set(listed)
        self._by_plain_name = {plain_name(name): name for name in self._listed}
        mapped = {
            plain_name(header): role
            for role, header in options.columns.items()
            if role in MEASURES and isinstance(header, str) and plain_name(header)
        }
        self._roles = {word: role for word, role in ALIASES.items() if role in MEASURES} | mapped
        unitless = (word for word, roles in UNITLESS.items() if roles[0] in MEASURES)
        words = sorted({*self._roles, *unitless, *_PLURALS}, key=lambda word: (-len(word), word))
        either = "|".join(re.escape(word).replace("_", r"[\W_]+") for word in words)
        self._quantity = re.compile(rf"(?<![^\W_])({either})(?![^\W_])", re.I)

    def role(self, word: str) -> str | None:
        """The plain column that a word stands for, if it says its unit."""
        word = plain_name(word)
        return self._roles.get(word) or self._roles.get(_PLURALS.get(word, ""))

    def units_of(self, word: str) -> tuple[str, ...]:
        """The plain columns that a word without a unit may be."""
        word = plain_name(word)
        return tuple(r for r in UNITLESS.get(_PLURALS.get(word, word), ()) if r in MEASURES)

    def quantity_and_rest(self, text: str) -> tuple[str, str]:
        """Such as ("speed_mph", "A") from "A speed_mph". The first is empty if there is none."""
        if not (found := self._quantity.search(text)):
            return "", text.strip(_SEPARATORS)
        return found[1], (text[: found.start()] + text[found.end() :]).strip(_SEPARATORS)

    def station(self, header: str) -> str | None:
        """The listed station of this name; or, with no list, a name that is a position."""
        if not self._listed:
            return header if _POSITION.fullmatch(header) else None
        if header in self._listed:
            return header
        return self._by_plain_name.get(plain_name(re.sub(r"^(\d+)\.0+$", r"\1", header)))

    def quantity_of_file(self, path: Path) -> str:
        """The quantity in the file's name, or in a folder's name that holds nothing else."""
        own, *folders = map(self.quantity_and_rest, _parts(path))
        return own[0] or next((word for word, rest in folders if not rest), "")

    def listed_station_of_file(self, path: Path) -> str | None:
        """The longest run of words in its name, or else its folder's, that is a listed station."""
        for part in _parts(path) if self._listed else ():
            if found := self.station(part):
                return found
            words = plain_name(_DATE.sub("", part)).split("_")
            for length in range(len(words), 0, -1):
                runs = {"_".join(words[k : k + length]) for k in range(len(words) - length + 1)}
                if len(fitting := runs & self._by_plain_name.keys()) == 1:
                    return self._by_plain_name[fitting.pop()]
                if fitting:
                    return None
        return None

    def station_of_file(self, path: Path) -> str:
        rests = (self.quantity_and_rest(_DATE.sub("", part))[1] for part in _parts(path))
        return self.listed_station_of_file(path) or next(filter(None, rests), path.name)


def word_and_lane(header: str) -> tuple[str, int] | None:
    """Such as ("count", 2) from count2, count_lane_2 or "Lane 2 count"."""
    plain = plain_name(header)
    found = _LANE_FIRST.fullmatch(plain) or _LANE_LAST.fullmatch(plain)
    return (found["word"].strip("_"), int(found["lane"])) if found else None


def date_of_file(path: Path) -> str | None:
    """The one date, written year first, in a file's name or else its folder's."""
    for part in _parts(path):
        if len(found := _DATE.findall(part)) == 1:
            year, _, month, day = found[0]
            try:
                return date(int(year), int(month), int(day)).isoformat()
            except ValueError:
                return None
    return None


def _parts(path: Path) -> list[str]:
    return [_SUFFIXES.sub("", part) for part in reversed(path.parts[-_NAMING_PARTS:])]
