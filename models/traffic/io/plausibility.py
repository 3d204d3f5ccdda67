"""Whether a file's readings can be a road's, and if not, which mistake would explain them.

`check_physics` compares figures of the whole grid with their ranges on real roads, and tries wrong
units and swapped columns as the cause. It also warns of stations that disagree with the rest.
Before the grid is made, `judge_columns` and `without_codes` check each column by itself.
"""

import itertools
import math
import re
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from filterbench.errors import InputError
from filterbench.io.table import Table, numbers
from filterbench.numerics.arrays import Array

from .health import FEWEST_LANES, MOST_KMH, MOST_LANES, MOST_VPH_PER_LANE, possible, screened
from .options import KM_PER_MILE, MEASURES, DetectorOptions

_MOST_SAMPLED = 20_000
_FEWEST_TO_REFUSE, _FEWEST_TO_CONTRADICT = 30, 200  # Fewer readings may all be of one odd moment.
_RIVAL_MARGIN, _MOST_OVERFULL = 0.15, 0.02


def check_physics(
    values: Mapping[str, Array],
    states: Array,
    places_km: "pd.Series[float]",
    interval: float,
    table: Table,
    options: DetectorOptions,
) -> list[str]:
    """Warnings, or a refusal. `values` and the screen's `states` are (intervals, stations)."""
    columns = Columns(headers_of(table), options, interval)
    stride = states.size // _MOST_SAMPLED | 1
    sample = {name: each[::stride] for name, each in values.items()}
    sound = screened(values, states)
    # Stuck values are no evidence of a unit, unless nothing else is left.
    if (is_sound := states[::stride] == 0).mean() > 0.5:
        sample = {name: each[is_sound] for name, each in sample.items()}
    # A few impossible values are detector faults, but many suggest a wrong unit.
    for name, each in possible(sample).items():
        if np.isfinite(each).sum() > 0.8 * np.isfinite(sample[name]).sum():
            sample[name] = each
    notes = _judge_units(sample, columns, table.name)
    notes = notes or _station_warnings(sound, list(map(str, places_km.index)), places_km.tolist())
    return notes + _zero_speeds(sound, columns)


# Figures of a whole file that lie in a known range on any road.
#
# They rest on flow = density × speed, and occupancy = density in a lane × vehicle length. The
# ranges are wide around those of loops and radars on I-880, I-405, I-210, SR-57 and I-24, and of
# SUMO.

_LENGTH_KM = 0.0065  # Of a vehicle and the detector together.
_FREE_OCCUPANCY, _QUEUED_KMH, _QUEUED_PER_KM = 0.15, 40.0, 30.0
_FEWEST = 6


@dataclass(frozen=True)
class ExpectedRange:
    words: str
    quantile: float
    usual: float
    likely: tuple[float, float]
    possible: tuple[float, float] = (0, math.inf)
    #: The power of the lane count in the figure.
    lanes: int = 0
    #: Whether the figure comes from one column, so that no other column can be at fault.
    is_direct: bool = False


SPEED = ExpectedRange(
    "speed seldom passes {} km/h", 0.95, 115, (80, 145), (0, MOST_KMH), is_direct=True
)
_FLOW = ExpectedRange(
    "flow reaches {} veh/h", 0.95, 1800, (100, 3000), (0, MOST_VPH_PER_LANE), -1, True
)
_DENSITY = ExpectedRange("density reaches {} veh/km", 0.95, 40, (1, 220), (0, 400), -1, True)
_LENGTH = ExpectedRange(
    "flow, speed and occupancy make vehicles {} m long", 0.5, 7, (3.6, 14), (2, 22), 1
)
_FLOW_RATIO = ExpectedRange("flow is {} times density × speed", 0.5, 1, (0.7, 1.4), (0.4, 2.5))
_IMPLIED_SPEED = ExpectedRange(
    "flow and occupancy make free traffic go {} km/h", 0.5, 100, (45, 190), (15, 400), -1
)
_IMPLIED_FLOW = ExpectedRange(
    "speed and occupancy make {} veh/h in a lane", 0.95, 2000, (100, 4500), (0, 9000)
)
_IMPLIED_DENSITY = ExpectedRange(
    "flow over speed reaches {} veh/km", 0.75, 18, (0.5, 150), (0, 400), -1
)
_OCCUPANCY = ExpectedRange("the median occupancy is {}", 0.5, 0.1, (0, 0.45))
_QUEUE_DENSITY = ExpectedRange(
    "flow over speed makes queues of {} veh/km", 0.75, 50, (18, 400), lanes=-1
)


@dataclass
class Diagnostic:
    range: ExpectedRange
    value: float
    #: The upper quartile over the lower. A law that holds reading by reading makes it near 1.
    spread: float
    readings: int
    has_lanes: bool

    def _beyond(self, low: float, high: float) -> float:
        """The log of the factor by which the value is out of range, at the best lane count."""
        power = 0 if self.has_lanes else self.range.lanes
        least, most = sorted(self.value * lanes**power for lanes in (FEWEST_LANES, MOST_LANES))
        return math.log(max(low / most, least / high, 1))

    @property
    def is_doubtful(self) -> bool:
        return self._beyond(*self.range.likely) > 0

    @property
    def is_impossible(self) -> bool:
        return self._beyond(*self.range.possible) > 0

    @property
    def misfit(self) -> float:
        if self.range is _OCCUPANCY:  # No occupancy is typical, as it varies from night to day.
            return 0
        return self._beyond(self.range.usual, self.range.usual) ** 2

    @property
    def is_scattered(self) -> bool:
        return self.range in (_LENGTH, _FLOW_RATIO) and self.spread > 1.7

    def __str__(self) -> str:
        figure = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        words = self.range.words.format(figure)
        if self.range.lanes and not self.has_lanes:
            return f"{words}, if there is one lane"
        return words + " in a lane" * ("veh/" in words and self.range.lanes < 0)


def _positive(values: Mapping[str, Array]) -> list[Array]:
    """Flow in a lane, speed, occupancy and density in a lane; NaN where there is no traffic."""
    blank = np.full(next(iter(values.values())).shape, np.nan)
    given = [values.get(name, blank) for name in ("flow", "speed", "occupancy", "density")]
    flow, speed, occupancy, density = (np.where(each > 0, each, np.nan) for each in given)
    lanes = values["lanes"] if has_lanes(values) else 1
    return [flow / lanes, speed, occupancy, density / lanes]


def has_lanes(values: Mapping[str, Array]) -> bool:
    return "lanes" in values and bool(np.isfinite(values["lanes"]).any())


def vehicle_lengths(values: Mapping[str, Array]) -> Array:
    """In metres, from each reading. With no speed, that of free traffic is taken to be usual."""
    flow, speed, occupancy, _ = _positive(values)
    if np.isnan(speed).all():
        speed = np.where(occupancy < _FREE_OCCUPANCY, _IMPLIED_SPEED.usual, np.nan)
    lengths: Array = 1000 * occupancy * speed / flow
    return lengths


def diagnostics(values: Mapping[str, Array]) -> list[Diagnostic]:
    found = []
    for known, each in _figures(values):
        if len(each := each[np.isfinite(each)]) >= _FEWEST:
            value, low, high = np.quantile(each, [known.quantile, 0.25, 0.75]).tolist()
            found.append(Diagnostic(known, value, high / low, len(each), has_lanes(values)))
    return found


def _figures(values: Mapping[str, Array]) -> Iterator[tuple[ExpectedRange, Array]]:
    flow, speed, occupancy, density = _positive(values)
    is_queued = (occupancy > _FREE_OCCUPANCY) | (density > _QUEUED_PER_KM)
    yield SPEED, speed[~is_queued | (speed > _QUEUED_KMH)]
    yield _FLOW, flow
    yield _OCCUPANCY, occupancy[speed > 0]
    yield _DENSITY, density
    yield _FLOW_RATIO, flow / (density * speed)
    yield _IMPLIED_DENSITY, flow / speed
    if np.isfinite(lengths := 1000 * occupancy * speed / flow).any():
        yield _LENGTH, lengths
        return
    yield _IMPLIED_SPEED, (flow * _LENGTH_KM / occupancy)[occupancy < _FREE_OCCUPANCY]
    yield _IMPLIED_FLOW, occupancy * speed / _LENGTH_KM
    if (speed > SPEED.likely[0]).any():
        yield _QUEUE_DENSITY, (flow / speed)[speed < _QUEUED_KMH]


# Checks of single columns: codes for missing values, per mille, and swapped columns.

# All nines, and the largest numbers that one or two bytes hold.
_CODES = (99, 99.9, 127, 254, 255, 999, 999.9, 9999, 32767, 65535, 99999)
_FEWEST_IN_SPIKE, _SPIKE_HEIGHT, _NEAR = 8, 8, 0.15
_SLOW = 25  # A median speed below this is more like a percentage.
_FEWEST_TO_JUDGE = 20
_FEWEST_COUNTS = 1000  # Counts range widely, so among fewer any number may stand alone.
_DEFAULT_SHARE = 0.03  # A default speed in a smaller share of the readings does little harm.
#: What 19 readings in 20 stay below, on any road.
_USUAL_MOST = {"occupancy": 1, "occupancy_pct": 100, "speed_mph": 100, "speed_kmh": 160}


def quoted(text: str) -> str:
    """The text, quoted so that Hydra reads it back unchanged as a setting's value."""
    if re.fullmatch(r"[A-Za-z_/][\w./-]*", text, re.ASCII) and not re.fullmatch(
        "null|true|false|inf|nan", text, re.IGNORECASE
    ):
        return text
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + "\\'" * len(m[2]), text) + "'"


def shell_word(word: str) -> str:
    is_readable = "'" in word and not re.search(r'["$`\\!]', word)
    return f'"{word}"' if is_readable else shlex.quote(word)


def mapping(name: str, header: str) -> str:
    """The setting, as it is typed, that takes a header for a plain column."""
    return shell_word(f"detectors.columns.{name}={quoted(header)}")


def headers_of(table: Table) -> dict[str, str]:
    """The file's header for each measured column, or "" where it has none to map."""
    places, header = table.layout.places, table.layout.header
    is_mappable = "loop" not in table.columns and "?" not in header
    return {
        name: header[places[name]] if is_mappable and name in places else ""
        for name in MEASURES
        if name in table.columns
    }


def _is_spike(value: float, distinct: Array, counts: Array) -> bool:
    """Whether a value is far more common than any other near it."""
    near = counts[(abs(distinct - value) <= _NEAR * value) & (distinct != value)]
    own = counts[distinct == value].sum()
    return bool(own >= max(_FEWEST_IN_SPIKE, _SPIKE_HEIGHT * near.max(initial=0)))


def _codes_in(name: str, values: Array) -> list[float]:
    """Usual codes that stand far above all the readings, or in a spike among them."""
    distinct, counts = np.unique(values[values > 0], return_counts=True)
    others = distinct[~np.isin(distinct, _CODES)]
    if not len(others) or (name in ("count", "flow_vph") and len(values) < _FEWEST_COUNTS):
        return []
    is_spread = len(others) >= _FEWEST_TO_JUDGE
    return [
        code
        for code in distinct[np.isin(distinct, _CODES)].tolist()
        if (code > 1.25 * others[-1] and (name != "occupancy_pct" or code > 2.5 * others[-1]))
        or (is_spread and _is_spike(code, distinct, counts))
    ]


def without_codes(
    name: str,
    values: Array,
    options: DetectorOptions,
    missing: Counter[str],
    notes: list[str] | None,
) -> Array:
    """NaN for the user's code. With `notes`, the column is whole, and other codes are sought."""
    if name not in MEASURES:
        return values
    given = [code for column, code in options.missing_code.items() if column == name]
    for code in dict.fromkeys(given + ([] if notes is None else _codes_in(name, values))):
        missing[f"with the code {code:g} for {name}"] += int((values == code).sum())
        values = np.where(values == code, np.nan, values)
    if notes is not None and name.startswith("speed"):
        _note_default(name, values, notes)
    return values


def _note_default(name: str, speeds: Array, notes: list[str]) -> None:
    distinct, counts = np.unique(speeds[speeds > 0], return_counts=True)
    if len(distinct) < _FEWEST_TO_JUDGE:
        return
    value, share = distinct[counts.argmax()], counts.max() / counts.sum()
    # The highest value is a cap, and so still says that the traffic is free.
    if share > _DEFAULT_SHARE and value < distinct[-1] and _is_spike(value, distinct, counts):
        notes.append(
            f"Warning: {share:.0%} of {name} is exactly {value:g}. If that is a default for no "
            f"measurement, set detectors.missing_code.{name}={value:g}"
        )


def judge_columns(
    table: Table, options: DetectorOptions, decimal: Literal["point", "comma"]
) -> None:
    """Refuse a column that is mostly beyond its range, where the others show why."""
    headers = {name: own for name, own in headers_of(table).items() if name not in options.scale}
    columns = {}
    for name in headers:
        values = without_codes(name, numbers(table, name, decimal), options, Counter(), [])
        if len(values := values[values > 0]):
            columns[name] = values
    for name in [name for name in columns if name in _USUAL_MOST]:
        high = float(np.quantile(columns[name], 0.95))
        if high <= _USUAL_MOST[name]:
            continue
        found = f"{table.name}: {headers[name] or name} reaches {high:.4g}"
        if headers[name] and (other := _swapped_with(name, columns)):
            fix = f"{mapping(name, headers[other])} {mapping(other, headers[name])}"
            raise InputError(f"{found}, so it looks swapped with {headers[other]}: set {fix}")
        if name.startswith("occupancy") and 100 < high <= 1000:
            fix = f"detectors.scale.{name}={_USUAL_MOST[name] / 1000:g}"
            raise InputError(f"{found}, so it looks like per mille: set {fix}")


def _swapped_with(name: str, columns: Mapping[str, Array]) -> str | None:
    """The column that this one seems swapped with: fractions stay below 1, counts are whole."""
    own = columns[name]
    if name == "occupancy":
        return next((other for other, each in columns.items() if each.max() <= 1), None)
    for other in columns.keys() & {"speed_kmh", "speed_mph"} if name == "occupancy_pct" else ():
        if np.median(columns[other]) < _SLOW and np.quantile(own, 0.95) <= _USUAL_MOST[other]:
            return other
    for other in columns.keys() & {"count", "flow_vph"}:
        fits = np.quantile(columns[other], 0.95) <= _USUAL_MOST[name]
        if fits and (own % 1 == 0).all() and (columns[other] % 1 != 0).mean() > 0.5:
            return other
    return None


# The mistakes that a file may have, each with the setting that corrects it and the result.

_COUNTING_MINUTES = (1, 5, 15)


@dataclass
class Cause:
    words: str
    setting: str
    values: dict[str, Array]
    #: Rare mistakes must fit better than common ones to be named.
    rarity: float = 0.0


@dataclass
class Columns:
    """How the file's measured columns were taken."""

    headers: dict[str, str]
    options: DetectorOptions
    interval: float  # s

    def meaning(self, name: str) -> tuple[str, float]:
        """A plain column's quantity, and the factor to our unit."""
        factors = {"count": 3600 / self.interval, "speed_mph": KM_PER_MILE, "occupancy_pct": 0.01}
        return "flow" if name == "count" else name.partition("_")[0], factors.get(name, 1.0)

    def scale(self, name: str) -> float:
        return dict[str, float](self.options.scale.items()).get(name, 1.0)

    def causes(self, values: Mapping[str, Array]) -> Iterator[Cause]:
        for name, header in self.headers.items():
            quantity, unit = self.meaning(name)
            for words, other, factor, rarity in self._mistakes(name, values):
                factor = self.meaning(other)[1] / unit if other else factor
                setting = f"detectors.scale.{name}={factor * self.scale(name):.7g}"
                is_free = name not in self.options.columns and name not in self.options.scale
                if other and header and is_free and other not in self.headers:
                    setting = mapping(other, header)
                if quantity in values and factor != 1:
                    mended = {**values, quantity: values[quantity] * factor}
                    yield Cause(f"{header or name} {words}", setting, mended, rarity)
        mappable = [name for name, header in self.headers.items() if header]
        for first, second in itertools.combinations(mappable, 2):
            (one, unit), (two, other_unit) = self.meaning(first), self.meaning(second)
            if one != two and {one, two} <= values.keys():
                ratio = unit * self.scale(first) / (other_unit * self.scale(second))
                a, b = self.headers[first], self.headers[second]
                mended = {**values, one: values[two] * ratio, two: values[one] / ratio}
                setting = f"{mapping(first, b)} {mapping(second, a)}"
                yield Cause(f"{a} and {b} are swapped", setting, mended, 0.2)

    def _mistakes(
        self, name: str, values: Mapping[str, Array]
    ) -> Iterator[tuple[str, str, float, float]]:
        """Each mistake's description, the right plain column or else a factor, and its rarity."""
        quantity, unit = self.meaning(name)
        lanes = float(np.nanmedian(values["lanes"])) if has_lanes(values) else 1.0
        if quantity == "speed":
            yield "is in mph", "speed_mph", 1, 0
            yield "is in km/h", "speed_kmh", 1, 0
            yield "is in m/s", "", 3.6 / unit, 0.05
        elif quantity == "occupancy":
            yield "is a percentage", "occupancy_pct", 1, 0
            yield "is a fraction", "occupancy", 1, 0
            yield "is in per mille", "", 0.001 / unit, 0.1
            yield f"is a sum over {lanes:g} lanes, not their mean", "", 1 / lanes, 0.2
        else:
            yield f"is for one lane, not for all {lanes:g}", "", lanes, 0
        if quantity == "density":
            yield "is in vehicles a mile", "", 1 / KM_PER_MILE, 0.1
        if quantity == "flow":
            yield "is an hourly flow, not a count", "flow_vph", 1, 0
            yield f"is a count in {self.interval:g} s, not an hourly flow", "count", 1, 0
            for minutes in _COUNTING_MINUTES:
                yield f"is a count in {minutes} min", "", 60 / minutes / unit, 1.0


# Stations that disagree with the rest. They are named, and their readings are kept.

_FEWEST_OF_STATION, _MOST_NAMED = 10, 6
# Sound stations' vehicle lengths lie within 1.6 times their corridor's, lorries and all.
_ODD_LENGTH, _ODD_SHARE = 2.0, 0.2
# Between real neighbours, ramps and junctions change the mean flow by up to 2.2 times.
_RAMPS_RATIO, _LONE_RATIO, _ALIKE_RATIO, _RAMP_VPH = 3.0, 1.6, 1.35, 600.0
_FREE_KMH, _FLOWING_KMH, _LIGHT_OCCUPANCY, _JUNCTION_KM = 50.0, 80.0, 0.2, 5.0


def _station_warnings(
    values: Mapping[str, Array], names: list[str], places_km: list[float]
) -> list[str]:
    """Warnings. The values are (intervals, stations), in order along the road."""
    notes = []
    if odd := list(_odd_lengths(values, names)):
        notes.append(
            f"Warning: occupancy does not fit flow and speed at {_listed(odd)}. A detector or a "
            "lane count may be faulty there."
        )
    if "flow" in values and (odd := list(_odd_counts(values, names, places_km))):
        notes.append(
            f"Warning: neighbours' counts differ by more than ramps usually explain: "
            f"{_listed(odd)}. Look for a dead lane, a ramp's detector or another road's station."
        )
    return notes


def _listed(found: list[str]) -> str:
    more = len(found) - _MOST_NAMED
    return "; ".join(found[:_MOST_NAMED]) + f"; and {more} more" * (more > 0)


def _odd_lengths(values: Mapping[str, Array], names: list[str]) -> Iterator[str]:
    lengths = pd.DataFrame(vehicle_lengths(values), columns=names)
    if "speed" in values:
        # A mean speed overstates that of stop-and-go traffic, which a neighbour would see too.
        beside = np.pad(values["speed"], [(0, 0), (1, 1)], constant_values=np.nan)
        is_alone = np.minimum(beside[:, :-2], beside[:, 2:]) > _FLOWING_KMH
        lengths = lengths.where(is_alone | ~(values["speed"] < _FREE_KMH))
    lengths = lengths.loc[:, lengths.count() >= _FEWEST_OF_STATION]
    if lengths.shape[1] < 3:
        return
    usual = float(lengths.median().median())
    limit = _ODD_LENGTH if has_lanes(values) else 2 * _ODD_LENGTH
    for name, own in lengths.items():
        for way, odd in (("high", own[own > usual * limit]), ("low", own[own < usual / limit])):
            if len(odd) >= max(_FEWEST_OF_STATION, _ODD_SHARE * own.count()):
                yield (
                    f"{name} (too {way} in {len(odd) / own.count():.0%} of its readings, as if "
                    f"vehicles were {odd.median() / usual:.2g} times as long as elsewhere)"
                )


def _odd_counts(
    values: Mapping[str, Array], names: list[str], places_km: list[float]
) -> Iterator[str]:
    # Queues store vehicles and closures hold them back, so only free traffic is compared.
    is_free = values["flow"] > 0
    if "speed" in values:
        is_free &= ~(values["speed"] < _FREE_KMH)
    if "occupancy" in values:
        is_free &= ~(values["occupancy"] > _LIGHT_OCCUPANCY)
    counting = np.flatnonzero(is_free.sum(axis=0) >= _FEWEST_OF_STATION).tolist()

    def flows(*stations: int) -> list[float]:
        together = values["flow"][:, stations][is_free[:, stations].all(axis=1)]
        apart = np.diff([places_km[s] for s in stations]).max()
        is_comparable = len(together) >= _FEWEST_OF_STATION and apart < _JUNCTION_KM
        return np.median(together, axis=0).tolist() if is_comparable else [1.0] * len(stations)

    def differ(one: float, other: float, ratio: float) -> bool:
        return max(one / other, other / one) > ratio and abs(one - other) > _RAMP_VPH

    lone = set()
    for trio in zip(counting, counting[1:], counting[2:], strict=False):
        before, own, after = flows(*trio)
        is_apart = differ(own, before, _LONE_RATIO) and differ(own, after, _LONE_RATIO)
        if is_apart and not differ(before, after, _ALIKE_RATIO):
            lone.add(trio[1])
            yield f"{names[trio[1]]} has {own:,.0f} veh/h, between {before:,.0f} and {after:,.0f}"
    for a, b in itertools.pairwise(counting):
        one, other = flows(a, b)
        if not lone & {a, b} and differ(one, other, _RAMPS_RATIO):
            yield f"{names[a]} has {one:,.0f} veh/h and {names[b]} {other:,.0f}"


# Finding the mistake that best explains the figures.


def _judge_units(values: Mapping[str, Array], columns: Columns, file: str) -> list[str]:
    doubts = [diagnostic for diagnostic in diagnostics(values) if diagnostic.is_doubtful]
    options = columns.options
    is_only_slow = all(
        diagnostic.range is SPEED and diagnostic.value < SPEED.usual for diagnostic in doubts
    )
    if not doubts or (is_only_slow and _is_stated(options)):
        return []
    found, causes = ", and ".join(map(str, doubts)), _likeliest(values, columns)
    advice = "Check the units, the columns and the lane counts."
    if causes:
        mends = (f"{cause.words} (set {cause.setting})" for cause in causes)
        advice = f"Most likely {', or else '.join(mends)}."
    is_confirmed = any(
        columns.scale(name) == 1 for name in options.scale if name in columns.headers
    )
    if not is_confirmed and any(_is_proof(diagnostic, causes) for diagnostic in doubts):
        confirm = f"detectors.scale.{next(iter(columns.headers))}=1"
        raise InputError(
            f"{file} cannot be right: {found}. {advice}\nTo read it as it is, set {confirm}"
        )
    return [f"Warning: {found}. {advice}"]


def _is_stated(options: DetectorOptions) -> bool:
    """Whether the user vouches for the speed's unit. Mapping a bare `speed` may be a guess."""
    return any(name.startswith("speed") for name in options.scale) or any(
        name.startswith("speed") and str(header).casefold() == name
        for name, header in options.columns.items()
    )


def _is_proof(diagnostic: Diagnostic, causes: list[Cause]) -> bool:
    """A contradiction is proof only if it is of many readings, and one mistake would explain it."""
    is_explained = bool(causes) and diagnostic.readings >= _FEWEST_TO_CONTRADICT
    is_explained = is_explained and not any(
        each.is_scattered for each in diagnostics(causes[0].values)
    )
    is_direct = diagnostic.range.is_direct and diagnostic.readings >= _FEWEST_TO_REFUSE
    return diagnostic.is_impossible and (is_direct or is_explained)


def _likeliest(values: Mapping[str, Array], columns: Columns) -> list[Cause]:
    """The mistake whose correction gives the most typical figures, and any close runner-up."""
    fits = []
    for cause in columns.causes(values):
        after = diagnostics(cause.values)
        overfull = np.mean(cause.values.get("occupancy", np.zeros(1)) > 1)
        if (
            after
            and overfull < _MOST_OVERFULL
            and not any(diagnostic.is_doubtful for diagnostic in after)
        ):
            misfit = sum(diagnostic.misfit + diagnostic.is_scattered for diagnostic in after)
            fits.append((misfit + cause.rarity, cause))
    fits.sort(key=lambda fit: fit[0])
    return [cause for misfit, cause in fits[:2] if misfit <= fits[0][0] + _RIVAL_MARGIN]


def _zero_speeds(values: Mapping[str, Array], columns: Columns) -> list[str]:
    if "speed" not in values:
        return []
    is_alone = values["speed"] == 0
    for name in values.keys() & {"flow", "occupancy", "density"}:
        is_alone &= np.isnan(values[name])
    if not is_alone.any():
        return []
    name = next((name for name in columns.headers if name.startswith("speed")), "speed_kmh")
    return [
        f"Warning: {is_alone.sum():,} speeds are exactly 0, with no count to confirm them, and "
        f"are read as a standstill. If 0 means no reading, set detectors.missing_code.{name}=0"
    ]
