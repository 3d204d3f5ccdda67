"""The grid of a USGS ShakeMap."""

import re
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element

import numpy as np

from filterbench.errors import InputError
from filterbench.numerics.arrays import Array

# Accelerations are in percent g, whether or not they say so.
_ACCELERATIONS = {"PGA": "pga", "PSA03": "sa03", "PSA10": "sa10", "PSA30": "sa30"}
_MEASURES = _ACCELERATIONS | {"PGV": "pgv"}
_WIDEST_SD = 2  # As for `scatter_sd`.
_PER_G = {"": 100, "pctg": 100, "%g": 100, "g": 1}


@dataclass
class ShakeMap:
    lats: Array
    lons: Array
    #: By measure, (lats, lons), both rising: accelerations in g, and `pgv` in cm/s.
    measures: dict[str, Array]
    #: Likewise, the sd of each measure's natural logarithm, where the map has one.
    sds: dict[str, Array] = field(default_factory=dict)

    def sds_at(self, lat: float, lon: float) -> dict[str, float]:
        return replace(self, measures=self.sds)._at(lat, lon)

    def on(self, lats: Array, lons: Array, measure: str) -> Array:
        """Bilinear between those of the four nearest points that are not masked; else NaN."""
        from scipy.interpolate import interpn

        grid, turns = self.measures[measure], np.floor((lons - self.lons[0]) / 360)
        points = np.stack([lats, lons - 360 * turns], axis=-1)
        layers = np.stack([np.nan_to_num(grid), ~np.isnan(grid)], axis=-1)
        found = interpn((self.lats, self.lons), layers, points, bounds_error=False)
        with np.errstate(invalid="ignore"):
            return np.asarray(found[..., 0] / found[..., 1])

    def at(self, lat: float, lon: float, what: str) -> dict[str, float]:
        """`what` is named if the map has nothing there."""
        found = self._at(lat, lon)
        if self.measures and not found:
            raise InputError(
                f"{what} at {lat:g}, {lon:g} is outside the ShakeMap grid, or where it is masked. "
                f"It covers latitudes {self.lats[0]:g} to {self.lats[-1]:g} and longitudes "
                f"{self.lons[0]:g} to {self.lons[-1]:g}"
            )
        return found

    def _at(self, lat: float, lon: float) -> dict[str, float]:
        found = {name: self.on(np.array([lat]), np.array([lon]), name) for name in self.measures}
        return {name: each.item() for name, each in found.items() if not np.isnan(each)}


def _columns(root: Element) -> dict[str, tuple[str, Array]]:
    """By name: the units, and the values (lats, lons)."""
    try:
        fields = sorted(root.iter("grid_field"), key=lambda each: int(each.attrib["index"]))
        size = next(root.iter("grid_specification"), Element("")).attrib
        shape = int(size["nlat"]), int(size["nlon"]), len(fields)
        data = np.array((root.findtext("grid_data") or "").split(), float)
    except ValueError as error:
        raise InputError(f"the grid holds something that is not a number: {error}") from None
    if min(shape) < 2 or data.size != shape[0] * shape[1] * shape[2]:
        raise InputError(
            f"the grid should hold {' × '.join(map(str, shape))} numbers; it has {data.size}"
        )
    # Rows start at the north-west corner, and longitude changes fastest.
    grids = data.reshape(shape)[::-1].transpose(2, 0, 1)
    return {
        f.attrib["name"].upper(): (f.get("units", "").lower(), g)
        for f, g in zip(fields, grids, strict=True)
    }


def _sds(root: Element, columns: dict[str, tuple[str, Array]]) -> dict[str, Array]:
    """Each point's sd, or else the map's single one, which is 0 or -1 if it is unknown."""
    found = {}
    for each in root.iter("event_specific_uncertainty"):
        name, value = each.get("name", "").upper(), each.get("value", "").strip()
        if name in _MEASURES and re.fullmatch(r"\d*\.?\d+", value) and float(value):
            found[name] = np.full(columns["LAT"][1].shape, float(value))
    # These are logarithms, whatever units they claim.
    found |= {name: columns[f"STD{name}"][1] for name in _MEASURES if f"STD{name}" in columns}
    for name, grid in found.items():
        if (widest := np.nan_to_num(grid).max()) > _WIDEST_SD:
            raise InputError(f"the sd of {name} reaches {widest:g}, too much for a logarithm")
    return {_MEASURES[name]: grid.clip(0) for name, grid in found.items() if (grid > 0).any()}


def read_shakemap(root: Element, uncertainty: Element | None = None) -> ShakeMap:
    """`uncertainty` is the `uncertainty.xml` in which ShakeMap 4 keeps each point's sds."""
    by_name = _columns(root)
    if uncertainty is not None:
        more = _columns(uncertainty)
        if not all(np.array_equal(more[key][1], by_name[key][1]) for key in ("LAT", "LON")):
            raise InputError("uncertainty.xml is not on the points of the grid")
        by_name = more | by_name
    if not _MEASURES.keys() & by_name.keys():
        raise InputError("the grid has no column of shaking, such as PGA: give the map's grid.xml")
    lats, lons = by_name["LAT"][1][:, 0], np.unwrap(by_name["LON"][1][0], period=360)
    if not (np.diff(lats) > 0).all() or not (np.diff(lons) > 0).all():
        raise InputError("the grid's rows do not run from the north-west corner, longitude fastest")
    measures = {"pgv": by_name["PGV"][1]} if "PGV" in by_name else {}
    for name in _ACCELERATIONS.keys() & by_name.keys():
        units, grid = by_name[name]
        if units not in _PER_G:
            raise InputError(f"the grid gives {name} in {units!r}, not in percent g")
        measures[_ACCELERATIONS[name]] = grid / _PER_G[units]
    # ShakeMap writes NaN where it is masked, as at sea.
    measures = {
        name: np.where((grid >= 0) & (grid < np.inf), grid, np.nan)
        for name, grid in measures.items()
    }
    return ShakeMap(lats, lons, dict(sorted(measures.items())), _sds(root, by_name))
