"""What is known of the gaps between stations."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array, Indices

from .stations import StationLine, soft

LEAST_ODDS, MOST_ODDS = -6.0, 6.0  # Log odds: no evidence counts for more.
# Of a queue: the density at rest (veh/km/lane) and the waves' speed (km/h), as on most freeways.
JAM_DENSITY, WAVE_KMH = 128.0, 19.0


class Gaps(NamedTuple):
    """What is known of each gap between neighbouring stations, (stations - 1,).

    Where stations between them are lost, several gaps are one, and hold the same values.
    """

    odds: Array
    up: Array  # The working stations before and after it; -1 where there is none.
    down: Array
    began: Array  # The minute at which its queue began.
    backlog: Array  # The vehicles that wait in it.
    usual_net: Array  # veh/h in less out, before its queue began; NaN if that was not seen.
    leaving: Array  # veh/h
    arriving: Array  # veh/h, at the station before it, if the queue covers that; else NaN.
    tail_km: Array
    growth_kmh: Array
    #: The share of the capacity that leaves it, when it is an everyday bottleneck; else 1.
    discharge: Array
    #: The last minute at which it held a queue, apart from those soon after a shock.
    busy_at: Array
    #: Where its bottleneck may lie at the furthest (km): drivers gather speed before they reach it.
    end_km: Array
    #: The vehicles that it had gained, by the counts, when its queue reached the station before it.
    stored: Array

    @classmethod
    def calm(cls, count: int) -> "Gaps":
        blank = cls(*np.full((len(cls._fields), count), np.nan))
        return blank._replace(
            discharge=np.ones(count),
            odds=np.full(count, LEAST_ODDS),
            up=np.full(count, -1.0),
            down=np.full(count, -1.0),
        )

    def likelier_than(self, probability: float) -> list[int]:
        """The gaps that may hold a bottleneck. Of several that are one, it is the first."""
        is_first = self.up == np.arange(len(self.up))
        return list(np.flatnonzero(is_first & (self.probability > probability)).tolist())

    @property
    def probability(self) -> Array:
        """That it holds a bottleneck which has lost capacity."""
        return soft(self.odds, 1)


def queue_density(line: StationLine, flow: Array | float, station: Indices | int | slice) -> Array:
    """Of a queue that carries this flow, in veh/km/lane."""
    congested = JAM_DENSITY - flow / line.lanes[station] / WAVE_KMH
    return np.asarray(np.maximum(congested, 2 * line.critical[station]))
