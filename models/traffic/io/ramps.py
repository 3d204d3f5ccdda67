"""The flows that join and leave a corridor."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from filterbench.errors import InputError, SettingError
from filterbench.io import limits
from filterbench.io.numbers import parse_measure
from filterbench.io.table import Table, named_columns, plain_name, read_table
from filterbench.io.text import read_bytes
from filterbench.numerics.arrays import Array

from .formats import ALIASES
from .options import POSITIONS, DetectorOptions, km_per_unit
from .rows import parse_rows

_KINDS = ("link_type", "lane_type", "ramp_type", "type", "kind", "ramp", "on_off")
_FLOWS = ("flow_vph", "count")
_ALIASES = {
    k: v for k, v in ALIASES.items() if v in ("time", "date", "station", *POSITIONS, *_FLOWS)
}
_ALIASES |= dict.fromkeys(_KINDS, "kind")
_ALIASES |= dict.fromkeys(("observed", "observed_pct", "pct_observed"), "observed")
_WANTED = f"time, station, one of {', '.join(POSITIONS)}, type (on or off), and flow_vph or count"
# OR and FR are PeMS's. Its other types of lane are no ramps.
_SIGNS = dict.fromkeys(("on", "or", "entry", "entrance", "in"), 1)
_SIGNS |= dict.fromkeys(("off", "fr", "exit", "out"), -1)
_SIGNS |= dict.fromkeys(("ml", "mainline", "hv", "hov", "ff", "cd", "ch", ""), 0)
_SAME_PLACE_KM = 0.03


@dataclass
class Ramps:
    """The first three have a value for each ramp, in rising order of position."""

    names: list[str]
    #: As the file counts positions, but in km.
    positions_km: Array
    #: 1 where vehicles join, and -1 where they leave.
    signs: Array
    #: The rising starts of the rows, (rows,), in seconds since 1970: UTC if `absolute`.
    seconds: Array
    absolute: bool
    interval: float  # s
    #: In veh/h, (rows, ramps). NaN where there is no reading.
    flows: Array

    def of(self, chosen: Array) -> "Ramps":
        """The ramps for which `chosen` (ramps,) is true."""
        names = [name for name, is_chosen in zip(self.names, chosen, strict=True) if is_chosen]
        own = self.positions_km[chosen], self.signs[chosen], self.seconds, self.absolute
        return Ramps(names, *own, self.interval, self.flows[:, chosen])

    def flows_at(self, starts: Array, interval: float) -> Array:
        """Mean flows (times, ramps) over the intervals from `starts`; NaN where none was read.

        Where the ramps' own intervals are longer, each gives its flow to all that it covers.
        """
        known, totals = np.isfinite(self.flows), []
        edges = np.array([starts, starts + interval])
        rows = (self.seconds.searchsorted(edges, "right") - 1).clip(0)
        shares = ((edges - self.seconds[rows]) / self.interval).clip(0, 1)[..., None]
        for each in (np.nan_to_num(self.flows), known):
            before = each.cumsum(axis=0) - each
            totals.append(np.diff(before[rows] + shares * each[rows], axis=0)[0])
        return np.asarray(totals[0] / np.where(totals[1] > 1e-6, totals[1], np.nan))


def read_ramps(path: Path, options: DetectorOptions, absolute: bool, notes: list[str]) -> Ramps:
    """`options` are the readings', and `absolute` says whether their times have a zone."""
    rule = named_columns(_ALIASES, ["time", "date"], ["station"], POSITIONS, ["kind"], _FLOWS)
    content = read_bytes(path, limits.TABLE_BYTES)
    table = read_table(content, path, rule, _WANTED, options.encoding, notes)
    table.keep(_signs(table) != 0, "that are of no ramp")
    if observed := table.columns.get("observed"):
        shares = np.array([parse_measure(text) for text in observed.texts], float)
        table.keep(observed.per_row(shares) != 0, "that were imputed (0% observed)")
    if not len(table.lines):
        raise InputError(f"{path} has no measured row of an on-ramp or an off-ramp")
    own = DetectorOptions(
        timezone=options.timezone,
        day_first=options.day_first,
        time_unit=options.time_unit,
        decimal=options.decimal if _fits_decimal(table, options.decimal) else None,
    )
    rows = parse_rows(table, own, notes)
    if rows.absolute != absolute:
        problem = "its times and the readings' must both have a zone, or neither"
        raise SettingError("detectors.ramps_file", f"{problem}; or set detectors.timezone")
    column = next(name for name in POSITIONS if name in rows.frame)
    frame = rows.frame.assign(sign=_signs(table), km=rows.frame[column] * km_per_unit(column))
    places = _places(frame, path)
    table.dropped["at ramps with no position"] += int((~frame.station.isin(places.index)).sum())
    frame = frame[frame.station.isin(places.index)]
    steps = frame.sort_values("seconds").groupby("station").seconds.diff().round(3)
    if not (steps > 0).any():
        raise InputError(f"{path} needs a ramp with a position and readings at two times")
    interval = float(steps[steps > 0].mode().iloc[0])
    flow = frame["flow"] if "flow" in frame else frame["count"] * 3600 / interval
    slots = ((frame.seconds - frame.seconds.min()) / interval).round()
    cells = flow.groupby([slots, frame.station]).agg(["min", "max"])
    clash = cells["max"] > cells["min"]
    if slots.nunique() * len(places) > 2 * limits.TABLE_ROWS:
        raise InputError(f"{path} has too many ramps and times; keep those of this corridor")
    flows = cells["min"].mask(clash).unstack().reindex(columns=places.index)
    if not flows.notna().any(axis=None):
        raise InputError(f"{path} has no usable flow")
    unused = table.dropped + rows.missing
    unused["that contradict another"] += int(clash.sum())
    left_out = "; ".join(f"{count:,} {why}" for why, count in unused.items() if count)
    notes.append(
        f"Read {path}: {(places.sign > 0).sum()} on-ramps and {(places.sign < 0).sum()} off-ramps, "
        f"every {interval:g} s. Rows left out: {left_out or 'none'}."
    )
    seconds = frame.seconds.min() + flows.index.to_numpy() * interval
    km, signs = places.km.to_numpy(), places.sign.to_numpy()
    return Ramps(list(places.index), km, signs, seconds, absolute, interval, flows.to_numpy())


def _fits_decimal(table: Table, decimal: str | None) -> bool:
    """Whether this file's positions can have the same decimal mark as the readings."""
    own, other = ",." if decimal == "comma" else ".,"
    columns = [table.columns[name] for name in POSITIONS if name in table.columns]
    return not any(other in text and own not in text for each in columns for text in each.texts)


def _signs(table: Table) -> Array:
    kinds = table.columns["kind"]
    words = [plain_name(text).replace("ramp", "").strip("_") for text in kinds.texts]
    for index, word in enumerate(words):
        if word not in _SIGNS or (not word and kinds.texts[index]):
            raise InputError(f"{table.where('kind', index)}, which is neither on nor off")
    return kinds.per_row(np.array([_SIGNS[word] for word in words], int))


def _places(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    """By ramp, its `km` and `sign`."""
    ramps = frame.groupby("station")[["km", "sign"]]
    spans = ramps.max() - ramps.min()
    if len(both := spans.index[spans.sign > 0]):
        raise InputError(f"{path} has {both[0]} as an on-ramp and an off-ramp; name them apart")
    if len(moved := spans.index[spans.km > _SAME_PLACE_KM]):
        raise InputError(f"{path} has the ramp {moved[0]} at two positions")
    return ramps.min().dropna().sort_values("km", kind="stable")
