"""The queues behind bottlenecks, as columns of a corridor's state.

Each is a pair of shock waves (Lighthill and Whitham 1955; Richards 1956). Its head stands at the
bottleneck, and its tail moves at the speed that conserves vehicles. Beyond the head, the road
empties at the speed of the traffic.
"""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import helper, kernel

from .background import Blend

MOST_QUEUES = 4
#: A queue's columns. Places are in km, speeds in km/h, and densities in veh/km/lane.
PARTS = (
    "exists",  # Above 0 if so. Where queues clear by themselves, it is the minutes that are left.
    "head",
    "tail",
    "front",  # How far the emptying has come.
    "growth",  # The tail's speed against the traffic.
    "free_speed",
    "arriving",
    "queued",
    "leaving",
    "lost",  # The density that the road beyond loses.
    "share",  # Of the normal capacity, that the bottleneck still passes.
)
EXISTS, HEAD, TAIL, FRONT, GROWTH, FREE_SPEED, ARRIVING, QUEUED, LEAVING, LOST, SHARE = range(
    len(PARTS)
)
#: Below this share the queue stands, and occupancy shows only which loops happen to be covered.
STANDING_BELOW = 0.05
_CRAWLING_BELOW = 0.5  # Above this share, a queue is like any rush hour's.
# The distances over which a station represents the waves and a queue; beyond, the flow's weight.
_WAVE_KM, _STATION_KM, _MOST_TRUST = 0.15, 0.15, 0.6
# Drivers leave the shut lanes and gather speed before the head, so the queue is thinner there.
_MERGING_KM, _THINNING, _STILL_ABOVE = 0.35, 0.5, 0.75


def exist(columns: Array) -> bool:
    """Whether any member has a queue. `columns` (members, slots × parts) are the state's."""
    return bool(columns[:, EXISTS :: len(PARTS)].any())


def present(columns: Array) -> list[Array]:
    """Each queue that some member has, as (parts, members, 1). They are views."""
    slots = columns.reshape(len(columns), MOST_QUEUES, len(PARTS))
    return [slots[:, k].T[..., None] for k in np.flatnonzero(slots[..., EXISTS].any(axis=0))]


def holds(queue: Array, places: Array) -> Array:
    """Whether each member's queue covers each place, (members, places)."""
    inside: Array = (queue[EXISTS] > 0) & (places > queue[TAIL]) & (places <= queue[HEAD])
    return inside


def reaches(columns: Array, places: Array) -> Array:
    """Whether each place lies in or beyond some queue, so that its traffic is not the usual."""
    return zones(columns, places)[0]


def zones(columns: Array, places: Array) -> tuple[Array, Array, Array]:
    """Whether each place lies in or beyond some queue, in one that crawls or stands, and in one
    that nothing leaves: each (members, places)."""
    reached, crawls, stands = np.zeros((3, len(columns), len(places)), bool)
    _mark(_slots(columns), np.array(places, float), reached, crawls, stands)
    return reached, crawls, stands


def _slots(columns: Array) -> Array:
    """A copy, (members, slots, parts)."""
    return np.array(columns, float, order="C").reshape(len(columns), MOST_QUEUES, len(PARTS))


@helper
def _mark(slots: Array, places: Array, reached: Array, crawls: Array, stands: Array) -> None:
    for member in range(len(slots)):
        for queue in slots[member]:
            if queue[EXISTS] > 0:
                _cover(places, queue[TAIL], np.inf, reached[member])
                if queue[SHARE] < _CRAWLING_BELOW:
                    _cover(places, queue[TAIL], queue[HEAD], crawls[member])
                if queue[SHARE] < STANDING_BELOW:
                    _cover(places, queue[TAIL], queue[HEAD], stands[member])


@helper
def _cover(places: Array, after: float, until: float, covered: Array) -> None:
    for k in range(len(places)):
        covered[k] |= (places[k] > after) & (places[k] <= until)


def advance(columns: Array, knots: Array, places: Array, hours: float) -> None:
    """Move the tails and the fronts, in place, and change the background that they pass."""
    slots, passed = _slots(columns), np.array(knots, order="C")
    _advance(slots, passed, places, hours)
    columns[:], knots[:] = slots.reshape(columns.shape), passed


@helper
def _advance(slots: Array, knots: Array, places: Array, hours: float) -> None:
    for member in range(len(slots)):
        own, background = slots[member], knots[member]
        for queue in own:
            if not queue[EXISTS] > 0:
                continue
            head, tail, front = queue[HEAD], queue[TAIL], queue[FRONT]
            queue[TAIL] = np.minimum(tail - hours * queue[GROWTH], head)
            queue[FRONT] += hours * queue[FREE_SPEED]
            for k, km in enumerate(places):
                if front < km <= queue[FRONT] and not _is_queued(own, km):
                    background[k] = np.maximum(background[k] - queue[LOST], 0)
                was_held, is_held = tail < km <= head, queue[TAIL] < km <= head
                if is_held != was_held:
                    background[k] = queue[QUEUED] if is_held else queue[ARRIVING]


@helper
def _is_queued(own: Array, km: float) -> bool:
    is_queued = False
    for queue in own:
        is_queued |= queue[EXISTS] > 0 and queue[TAIL] < km <= queue[HEAD]
    return is_queued


class Profile:
    """Spreads the background from the knots at `places` to the `cells`, about the queues.

    Nothing is interpolated across a head or a tail: a cell follows the stations on its own side.
    Away from them, a queue tends to the density that its flow implies.
    """

    def __init__(self, places: Array, cells: Array, blend: Blend) -> None:
        beside = places[[blend.left, blend.right]]
        away = abs(cells - beside).min(axis=0)
        # A station's own cell counts as at distance 0.
        away = (away - np.diff(cells).max(initial=0) / 2).clip(0)
        self._road = _Road(
            np.array(cells),
            np.array([blend.left, blend.right], np.uintp),
            beside,
            np.array(blend.weights),
            np.exp(-away / _WAVE_KM),
            -np.expm1(-away / _STATION_KM),
        )

    def __call__(self, columns: Array, knots: Array) -> tuple[Array, Array]:
        """The background, and the share of the waves that counts: each (members, cells)."""
        return _profile(_slots(columns), np.array(knots, order="C"), self._road)


class _Road(NamedTuple):
    """Each cell's place, and the two knots that it lies between."""

    km: Array
    knots: Indices  # (2, cells), as are the next two.
    knots_km: Array
    weights: Array
    waves_seen: Array  # How well the nearer station represents the cell's waves, from 1 to 0.
    unseen: Array  # How poorly it represents a queue there, from 0 to 1.


@kernel
def _profile(slots: Array, knots: Array, road: _Road) -> tuple[Array, Array]:
    shape = len(slots), len(road.km)
    base, rippled = np.empty(shape), np.ones(shape)
    counts, read = np.empty((2, len(road.km)), np.bool_), np.empty(len(road.km))
    for member in range(len(slots)):
        _own_side(slots[member], road, counts)
        _read(slots[member], knots[member], road, counts, read, base[member])
        for queue in slots[member]:
            if queue[EXISTS] > 0:
                _calm_the_head(queue[HEAD], road, rippled[member])
        for queue in slots[member]:
            if queue[EXISTS] > 0:
                _fill(queue, road, read, base[member], rippled[member])
    return base, rippled


@helper
def _own_side(own: Array, road: _Road, counts: Array) -> None:
    """Whether no head or tail lies between each cell and each of its two knots."""
    counts[:] = True
    for queue in own:
        if queue[EXISTS] > 0:
            tail, head = queue[TAIL], queue[HEAD]
            for side in range(2):
                for cell in range(len(road.km)):
                    here, knot = road.km[cell], road.knots_km[side, cell]
                    is_parted = ((here > tail) != (knot > tail)) | ((here > head) != (knot > head))
                    counts[side, cell] &= not is_parted


@helper
def _read(own: Array, knots: Array, road: _Road, counts: Array, read: Array, base: Array) -> None:
    """Fill `read` from the knots on each cell's own side, or NaN; and `base` outside queues."""
    for cell in range(len(road.km)):
        left, right = knots[road.knots[0, cell]], knots[road.knots[1, cell]]
        base[cell] = road.weights[0, cell] * left + road.weights[1, cell] * right
        if counts[0, cell] != counts[1, cell]:
            base[cell] = left if counts[0, cell] else right
        read[cell] = base[cell]
        if not (counts[0, cell] or counts[1, cell]):
            read[cell] = np.nan
            for queue in own:
                if (
                    queue[EXISTS] > 0
                    and road.km[cell] > queue[HEAD]
                    and np.isfinite(queue[LEAVING])
                ):
                    base[cell] = queue[LEAVING]
                    break


@helper
def _calm_the_head(head: float, road: _Road, rippled: Array) -> None:
    """Waves leave a head on both sides, so no station has yet seen those that are near it."""
    for cell in range(len(road.km)):
        is_beside = (road.knots_km[0, cell] <= head) & (head < road.knots_km[1, cell])
        rippled[cell] = road.waves_seen[cell] if is_beside else rippled[cell]


@helper
def _fill(queue: Array, road: _Road, read: Array, base: Array, rippled: Array) -> None:
    """The cells inside one queue."""
    implied, stands = queue[QUEUED], queue[SHARE] < STANDING_BELOW
    for cell in range(len(road.km)):
        if not queue[TAIL] < road.km[cell] <= queue[HEAD]:
            continue
        density, unseen = implied if np.isnan(read[cell]) else read[cell], road.unseen[cell]
        if not stands:
            merging = np.exp((road.km[cell] - queue[HEAD]) / _MERGING_KM)
            density += _MOST_TRUST * unseen * (implied - density)
            density *= 1 - _THINNING * merging * unseen
        elif density > _STILL_ABOVE * implied:  # Else it has run into a queue that still moves.
            density, rippled[cell] = implied, 0
        base[cell] = density
