"""The list as `inspection.csv`, `bridges.geojson` and `inspection.html`."""

import base64
import io
import json
import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from matplotlib.colors import to_rgb
from matplotlib.image import imsave

from filterbench.io.storage import write_or_divert
from filterbench.io.times import spelled_time
from filterbench.numerics.arrays import Array
from filterbench.results.summary import as_csv

from ..io.events import Event
from ..road.network import EARTH_RADIUS_KM
from .priority import RULE
from .shaking import shaking

FORMAT_VERSION = 1
_KM_A_DEGREE = math.radians(EARTH_RADIUS_KM)
_PAGE_ROWS, _NUMBERED, _PIXELS = 100, 20, 400
_LEAST_MAP_KM = 4
# Sa(1.0) in g, from which each shade holds.
_SHADES = {
    0: "#f7f7f2",
    0.05: "#e6e9f0",
    0.1: "#d3d9e8",
    0.2: "#bcc3de",
    0.4: "#aaa6d1",
    0.8: "#9b84bf",
}


def write_list(folder: Path, rows: pd.DataFrame, event: Event, notes: list[str]) -> Path:
    """Gives the page's path."""
    rounded = rows.round({"sa10_g": 3, "lat": 6, "lon": 6})
    rounded["p_extensive"] = [float(f"{each:.4g}") for each in rows.p_extensive]
    records = rounded.astype(object).where(rounded.notna(), None).to_dict("records")
    cells = (
        [int(v) if isinstance(v, float) and v.is_integer() else v for v in r.values()]
        for r in records
    )
    write_or_divert(folder / "inspection.csv", as_csv(rounded, cells))
    features = [
        {"type": "Feature", "geometry": _point(each), "properties": each} for each in records
    ]
    collection = {
        "type": "FeatureCollection",
        "format_version": FORMAT_VERSION,
        "features": features,
    }
    write_or_divert(folder / "bridges.geojson", json.dumps(collection, ensure_ascii=False))
    return write_or_divert(folder / "inspection.html", _page(rows, records, event, notes))


def _point(record: dict[Any, Any]) -> dict[str, Any] | None:
    place = [record["lon"], record["lat"]]
    return None if None in place else {"type": "Point", "coordinates": place}


def _readable(time: str) -> str:
    """ISO 8601 to the minute, with spaces."""
    return re.sub(r"T(\d\d:\d\d)[:.\d]*", r" \1", time).replace("Z", " UTC")


def about(event: Event) -> str:
    when = (
        f", at {_readable(spelled_time(event.time // 1, True))}"
        if math.isfinite(event.time)
        else ""
    )
    source = "its ShakeMap" if event.shakemap else "its epicentre alone"
    return f"M {event.magnitude:g}, {event.title or event.id}{when}; from {source}."


def headline(rows: pd.DataFrame) -> str:
    counts = Counter(rows.verdict)
    seen = [
        f"{counts[w]:,} {w}"
        for w in ("closed", "restricted", "open", "sound", "unknown")
        if counts[w]
    ]
    return (
        f"{len(rows):,} bridge{'s' * (len(rows) > 1)}: {', '.join(seen)}. By the shaking alone, "
        f"{rows.p_extensive.sum():,.1f} are expected to have extensive damage or worse."
    )


def chance_in_words(chance: float | None) -> str:
    if chance is None or math.isnan(chance):
        return "unknown"
    return "under 0.1%" if chance < 0.001 else f"{chance:.{int(chance < 0.1)}%}"


def _page(rows: pd.DataFrame, records: list[dict[Any, Any]], event: Event, notes: list[str]) -> str:
    """The map is in km east and south of the middle of the bridges."""
    lat, lon = float(rows.lat.median()), float(rows.lon.dropna().iloc[0])
    east_km = _KM_A_DEGREE * math.cos(math.radians(lat))

    def on_map(lats: Any, lons: Any) -> Array:
        return np.round(
            [((lons - lon + 180) % 360 - 180) * east_km, (lat - lats) * _KM_A_DEGREE], 3
        ).T

    points = on_map(rows.lat, rows.lon)
    whole = _square(points)
    first = _square(points[np.isfinite(points[:, 0])][:_NUMBERED])
    # The picture reaches beyond the bridges, since the map need not be square.
    x, y, side = whole[0] - whole[2] / 2, whole[1] - whole[2] / 2, 2 * whole[2]
    east, south = np.meshgrid(
        *(start + side * (np.arange(_PIXELS) + 0.5) / _PIXELS for start in (x, y))
    )
    strength = shaking(
        event, "sa10", (lat - south / _KM_A_DEGREE).clip(-90, 90), lon + east / east_km
    )[0]
    shown = [_shown(each, point) for each, point in zip(records, points.tolist(), strict=True)]
    dots: dict[str, list[str]] = {
        word: [] for word in ("unknown", "sound", "open", "restricted", "closed")
    }
    for each in shown:
        dots[each[3]] += [f"M{each[-2]},{each[-1]}h0"] * (each[-1] is not None)
    loaders = [PackageLoader(package, ".") for package in (__package__, "filterbench.report")]
    templates = Environment(
        loader=ChoiceLoader(loaders), autoescape=True, undefined=StrictUndefined
    )
    return templates.get_template("inspection.html.jinja").render(
        about=about(event),
        headline=headline(rows),
        warnings=[note for note in notes if note.startswith("Warning")],
        notes=[note for note in notes if not note.startswith("Warning")],
        rule=RULE,
        rows=shown,
        page_rows=_PAGE_ROWS,
        numbered=_NUMBERED,
        dots=dots,
        first=first,
        whole=whole,
        epicentre=on_map(event.lat, event.lon).tolist(),
        picture={"x": x, "y": y, "side": side, "png": _png(strength)},
        shades=_SHADES,
    )


def _shown(row: dict[Any, Any], point: list[float]) -> list[Any]:
    """A row's texts, in the order of the page's elements; and then its place on the map."""
    what = " over ".join(filter(None, [row["carries"], row["crosses"]]))
    facts = [
        f"Extensive damage, by the shaking: {chance_in_words(row['p_extensive'])}",
        row["hazus_class"],
    ]
    facts += [f"{row['vehicles_per_day']:,.0f} vehicles a day"] if row["vehicles_per_day"] else []
    facts += [f"detour {row['detour_km']:g} km"] if row["detour_km"] is not None else []
    seen = row["reason"] + f" As of {_readable(row['seen_at'])}." * bool(row["seen_at"])
    place = [None, None] if math.isnan(sum(point)) else point
    return [row["priority"], row["bridge"], what, row["verdict"], seen, " · ".join(facts), *place]


def _square(points: Array) -> list[float]:
    """The corner and the side of one that holds them, with a margin."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    side = max(1.2 * float((high - low).max()), _LEAST_MAP_KM)
    return [*((low + high - side) / 2).round(3).tolist(), round(side, 3)]


def _png(strength: Array) -> str:
    colours = np.array([to_rgb(each) for each in _SHADES.values()])
    image = io.BytesIO()
    imsave(
        image,
        colours[np.digitize(strength, list(_SHADES)) - 1],
        format="png",
        metadata={"Software": "filterbench"},
    )
    return base64.b64encode(image.getvalue()).decode()
