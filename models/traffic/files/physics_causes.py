"""The slips that a file may have: each with the setting that mends it, and what that would give."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from filterbench.numerics.arrays import Array

from .options import KM_PER_MILE, DetectorOptions
from .physics_columns import mapping
from .physics_signs import has_lanes

_COUNTING_MINUTES = (1, 5, 15)


@dataclass
class Cause:
    words: str
    setting: str
    values: dict[str, Array]
    #: Rare slips must fit better than common ones to be named.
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
            for words, other, factor, rarity in self._slips(name, values):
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

    def _slips(
        self, name: str, values: Mapping[str, Array]
    ) -> Iterator[tuple[str, str, float, float]]:
        """The words; the plain column that it really is, or else a factor; and the rarity."""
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
