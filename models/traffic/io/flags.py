"""Quality flags and lane types, which say what rows are no measurements of the mainline."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from filterbench.io.numbers import parse_measure
from filterbench.io.table import Column, Table, plain_name

#: Whether a cell's row counts; None if the cell's meaning is not known.
Judge = Callable[[str], bool | None]
#: By header, the values whose rows count.
Only = Mapping[str, str | Sequence[str]]
_PREFIX = "flag "
_YES, _NO = {"true", "t", "yes", "y", "x"}, {"false", "f", "no", "n"}
# These match text with no case, spaces or punctuation. The codes of two letters are PeMS's.
_MAINLINE = re.compile(r"ml|main(line|lanes?)?|freeway|fwy|motorway|gp|generalpurpose|through")
_OTHER_LANE = re.compile(
    r"or|fr|hv|ff|cd|ch|hov\d?(lanes?)?|hot|carpool|on|off|entry|entrance|exit|.*ramp|.*slip(road)?"
    r"|.*connector|f(ree)?wa?y(to)?f(ree)?wa?y|coll(ector)?dist(ributor)?|conventionalh(igh)?wa?y"
)
_GOOD = re.compile(
    r"ok(ay)?|good|valid|normal|active|online|up|working|healthy|operational|observed|measured"
    r"|actual|pass(ed)?|inservice|enabled"
)
_BAD = re.compile(
    r"bad|invalid|not(ok|valid|working|observed)|nok|err(or)?|fail(ed|ure)?|fault[y]?|suspect"
    r"|imputed|estimated|interpolated|filled|substituted|missing|nodata|insufficientdata|offline"
    r"|inactive|disabled|(line|ctlr|controller)?down|dead|stuck|broken|malfunction(ing)?|cardoff"
    r"|outofservice|decommissioned|rejected|highval(ue)?|intermittent|constant|feedunstable"
)
_QUANTITIES = {
    "speed": ("speed_kmh", "speed_mph"),
    "occupancy": ("occupancy", "occupancy_pct"),
    "occ": ("occupancy", "occupancy_pct"),
    **dict.fromkeys(("flow", "volume", "count"), ("count", "flow_vph")),
}


def _squeezed(text: str) -> str:
    return plain_name(text).replace("_", "")


def _value(text: str) -> float | None:
    """A number, with 1 for yes and 0 for no."""
    if (word := text.casefold()) in _YES | _NO:
        return float(word in _YES)
    return parse_measure(text)


def _by_word(text: str) -> bool | None:
    word = _squeezed(text)
    return True if _GOOD.fullmatch(word) else False if _BAD.fullmatch(word) else None


def _unless_zero(text: str) -> bool | None:
    return _by_word(text) if (value := _value(text)) is None else value != 0


def _if_zero(text: str) -> bool | None:
    return _by_word(text) if (value := _value(text)) is None else not abs(value) > 0


def _unless_all(text: str) -> bool | None:
    return None if (value := _value(text)) is None else value != 100


def _is_mainline(text: str) -> bool | None:
    word = _squeezed(text)
    return True if _MAINLINE.fullmatch(word) else False if _OTHER_LANE.fullmatch(word) else None


_SHARE = "(pct|perc|percent|percentage|share|fraction|frac|ratio|rate)"
_FILLED = "(imputed|imputation|estimated|interpolated|filled)"
_OF = "(data|detector|station|sensor|loop|record|qc)?"
_OF_LINK = re.compile(f"{_PREFIX}(link|road|facility|site)", re.I)
_LANE_TYPE = "that are not mainline"
#: The headers of each kind of flag, how its cells are judged, and what the rows left out are.
_KINDS: tuple[tuple[str, Judge, str], ...] = (
    (
        f"{_SHARE}?obs(erved)?{_SHARE}|{_SHARE}obs(erved)?|(is)?observed",
        _unless_zero,
        "that were imputed (0% observed)",
    ),
    (f"{_SHARE}{_FILLED}|{_FILLED}{_SHARE}", _unless_all, "that were imputed"),
    (f"(is|was)?{_FILLED}(flag)?", _if_zero, "that were imputed"),
    (
        f"{_OF}(is)?(valid|validity|ok|good|usable|healthy|active)(flag|data)?",
        _unless_zero,
        "that are flagged as bad",
    ),
    (
        f"{_OF}(is|has)?(invalid|bad|error|fault|faulty|suspect)(flag|data)?",
        _if_zero,
        "that are flagged as bad",
    ),
    (
        f"{_OF}(status|quality|health|qc|flag)(flag|code|status)?",
        _by_word,
        "that are flagged as bad",
    ),
    (
        "(lane|station|link|pems|vds|detector|sensor|facility|road|site)?(type|kind|ty)",
        _is_mainline,
        _LANE_TYPE,
    ),
)


def _kind(header: str) -> tuple[Judge, str, Sequence[str]] | None:
    """A flag's test, its reason for dropping rows, and the columns it covers if not all."""
    first, _, rest = plain_name(header).partition("_")
    name, about = (rest, _QUANTITIES[first]) if first in _QUANTITIES else (header, ())
    for pattern, judge, why in _KINDS:
        if re.fullmatch(pattern, _squeezed(name)):
            return judge, why, about
    return None


def with_flags(
    places: Mapping[str, int], header: Sequence[str], only: Mapping[str, object]
) -> dict[str, int]:
    """The places, and those of the flags and of the columns that `detectors.only` names."""
    chosen, taken = set(map(plain_name, only)), set(places.values())
    flags = {
        _PREFIX + cell: index
        for index, cell in enumerate(header)
        if plain_name(cell) in chosen or (index not in taken and _kind(cell))
    }
    # PeMS's lane type and % observed are placed already, under these names.
    named = {places.get("lane_type"), places.get("observed")}
    return dict(places) | {name: index for name, index in flags.items() if index not in named}


def flagged(
    table: Table, only: Only, notes: list[str], waiting: Sequence[str] = ()
) -> list[tuple[np.ndarray, str]]:
    """For each flag: a mask of the rows to keep, and the reason for dropping the others.

    The flags' columns leave the table, except those in `waiting`, which are not applied yet. A flag
    of one quantity blanks that quantity and drops no row.
    """
    wanted = {plain_name(k): [v] if isinstance(v, str) else v for k, v in only.items()}
    verdicts = []
    names = [n for n in table.columns if n.startswith(_PREFIX) or n in ("lane_type", "observed")]
    # The lane's own type is judged first, and outweighs that of the link it is filed under.
    names.sort(key=lambda name: bool(_OF_LINK.match(name)))
    is_mainline = np.zeros(len(table.lines), bool)
    for name in (each for each in names if each not in waiting):
        # The lane type stays, since it marks a file as PeMS's.
        column = table.columns[name] if name == "lane_type" else table.columns.pop(name)
        header = table.layout.header[table.layout.places[name]]
        header = name if header == "?" else header
        if (values := wanted.get(plain_name(header))) is not None:
            keys = {_key(value) for value in values}
            counts = np.array([_key(text) in keys for text in column.texts], bool)
            verdicts.append(
                (column.per_row(counts), f"left out by detectors.only.{plain_name(header)}")
            )
            continue
        if not (kind := _kind(name.removeprefix(_PREFIX))):
            continue
        judge, why, about = kind
        judged = [judge(text) if text else True for text in column.texts]
        unclear = [text for text, each in zip(column.texts, judged, strict=True) if each is None]
        # A column of types with no lane type in it is of something else, such as loop or radar.
        if unclear and (why != _LANE_TYPE or name == "lane_type" or False in judged):
            warning = (
                f"Warning: {table.name}: it is not known what {header} means by "
                f"{', '.join(unclear[:5]):.80}, and those rows are used. Name the values to keep "
                f"with detectors.only.{plain_name(header)}=[...]."
            )
            notes += [warning] * (warning not in notes)
        counts = column.per_row(np.array([each is not False for each in judged], bool))
        if why == _LANE_TYPE and _OF_LINK.match(name):
            counts |= is_mainline
        elif why == _LANE_TYPE:
            is_mainline |= column.per_row(np.array([bool(judge(t)) for t in column.texts], bool))
        if not about:
            verdicts.append((counts, why))
        elif not counts.all():
            notes.append(f"{table.name}: {(~counts).sum():,} values are missing by {header}.")
            for each in table.columns.keys() & set(about):
                own = table.columns[each]
                used, codes = np.unique(np.where(counts, own.codes, -1), return_inverse=True)
                table.columns[each] = Column([own.texts[k] if k >= 0 else "" for k in used], codes)
    return sorted(verdicts, key=lambda verdict: verdict[1] != _LANE_TYPE)


def _key(text: str) -> float | str:
    value = _value(text)
    return text.casefold() if value is None or np.isnan(value) else value


def drop_flagged(table: Table, only: Only, notes: list[str], waiting: Sequence[str] = ()) -> None:
    """Leave out and count the rows that are flagged as bad or are not mainline."""
    kept = np.ones(len(table.lines), bool)
    for counts, why in flagged(table, only, notes, waiting):
        table.keep(counts[kept], why)
        kept &= counts
