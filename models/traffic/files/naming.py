"""What a header or a file's name says: a quantity, a lane, a station or a date."""

import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from filterbench.io.table import plain_name

from .formats import ALIASES, UNITLESS
from .options import MEASURES, DetectorOptions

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


class Names:
    """`listed` are the stations of the stations file, if there is one."""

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
        """From its own name, or from a folder that is named for nothing else."""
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
