"""A job's score beside the figure that others have published for it."""

import math
from typing import NamedTuple

from .result import Result

_USUAL_MOST_ABOVE = 0.1  # For results stored before a study stated its own.


class Match(NamedTuple):
    """`ours` misses the `listed` figure if it is more than the share `most_above` higher."""

    label: str
    score: str
    listed: float
    ours: float
    most_above: float
    is_soft: bool

    @property
    def is_missed(self) -> bool:
        return not self.ours <= self.listed * (1 + self.most_above)

    @property
    def verdict(self) -> str:
        """Such as "+3%", or "+19% missed (soft)"."""
        excess = self.ours / self.listed - 1 if self.listed else math.nan
        words = [f"{round(100 * excess):+d}%"] if math.isfinite(excess) else []
        return " ".join(words + ["missed"] * self.is_missed + ["(soft)"] * self.is_soft)


def published_match(result: Result) -> Match | None:
    if not (figure := result.context.get("published")):
        return None
    score, most_above = figure["score"], figure.get("most_above", _USUAL_MOST_ABOVE)
    ours = result.estimate(score)[0] if score in result else math.nan
    return Match(
        figure["label"], score, figure["value"], ours, most_above, bool(figure.get("soft"))
    )
