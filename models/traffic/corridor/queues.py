"""The queues behind bottlenecks, as columns of a corridor's state.

Each is a pair of shock waves (Lighthill and Whitham 1955; Richards 1956). Its head stands at the
bottleneck, and its tail moves at the speed that conserves vehicles. Beyond the head, the road
empties at the speed of the traffic.
"""

import numpy as np

from filterbench.core.arrays import Array

from .background import Blend

MOST_QUEUES = 4
#: A queue's columns. Places are in km, speeds in km/h, and densities in veh/km/lane.
PARTS = (
    "exists",  # Above 0 if so. Where queues pass, it is the minutes that are left.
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
# How far a station speaks for the waves, and for the queue; and the flow's weight beyond that.
_WAVE_KM, _STATION_KM, _MOST_TRUST = 0.15, 0.15, 0.6
# Drivers leave the shut lanes and gather speed before the head, so the queue is thinner there.
_MERGING_KM, _THINNING, _STILL_ABOVE = 0.35, 0.5, 0.75


def present(columns: Array) -> list[Array]:
    """Each queue that some member has, as (parts, members, 1). They are views."""
    slots = columns.reshape(len(columns), MOST_QUEUES, len(PARTS))
    return [slots[:, k].T[..., None] for k in np.flatnonzero(slots[..., EXISTS].any(axis=0))]


def holds(queue: Array, places: Array) -> Array:
    """Whether each member's queue covers each place, (members, places)."""
    inside: Array = (queue[EXISTS] > 0) & (places > queue[TAIL]) & (places <= queue[HEAD])
    return inside


def reaches(queues: list[Array], places: Array) -> Array:
    """Whether each place lies in or beyond some queue, so that its traffic is not the usual."""
    return np.asarray(np.any([(q[EXISTS] > 0) & (places > q[TAIL]) for q in queues], axis=0))


def crawls(queues: list[Array], places: Array) -> Array:
    """Whether each place lies in a queue that crawls or stands, (members, places)."""
    slow = [holds(queue, places) & (queue[SHARE] < _CRAWLING_BELOW) for queue in queues]
    return np.asarray(np.any(slow, axis=0))


def stands(queues: list[Array], places: Array) -> Array:
    """Whether each place lies in a queue that nothing leaves, (members, places)."""
    closed = [holds(queue, places) & (queue[SHARE] < STANDING_BELOW) for queue in queues]
    return np.asarray(np.any(closed, axis=0))


def advance(queues: list[Array], knots: Array, places: Array, hours: float) -> None:
    """Move the tails and the fronts, in place, and change the background that they pass."""
    for queue in queues:
        before, front = holds(queue, places), queue[FRONT].copy()
        queue[TAIL] = np.minimum(queue[TAIL] - hours * queue[GROWTH], queue[HEAD])
        queue[FRONT] += hours * queue[FREE_SPEED]
        after = holds(queue, places)
        emptied = (queue[EXISTS] > 0) & (places > front) & (places <= queue[FRONT])
        emptied &= ~np.any([holds(other, places) for other in queues], axis=0)
        knots[:] = (knots - emptied * queue[LOST]).clip(0)
        np.copyto(knots, queue[QUEUED], where=after & ~before)
        np.copyto(knots, queue[ARRIVING], where=before & ~after)


def profile(
    queues: list[Array], knots: Array, places: Array, cells: Array, blend: Blend
) -> tuple[Array, Array]:
    """The background in the cells, and the share of their waves that counts: each (members, cells).

    Nothing is interpolated across a head or a tail: a cell follows the stations on its own side.
    Away from them, a queue tends to the density that its flow implies.
    """
    zone_of_knot, zone = np.zeros(knots.shape, int), np.zeros((len(knots), len(cells)), int)
    leaving, rippled = np.full(zone.shape, np.nan), np.ones(zone.shape)
    away = abs(cells - places[[blend.left, blend.right]]).min(axis=0)
    away = (away - np.diff(cells).max(initial=0) / 2).clip(0)  # A station's own cell is its alone.
    for queue in queues:
        exists = queue[EXISTS] > 0
        for edge in (TAIL, HEAD):
            zone_of_knot += exists & (places > queue[edge])
            zone += exists & (cells > queue[edge])
        np.copyto(leaving, queue[LEAVING], where=exists & (cells > queue[HEAD]) & np.isnan(leaving))
        # Waves leave a head on both sides, so no station has yet seen those that are near it.
        is_beside = (places[blend.left] <= queue[HEAD]) & (queue[HEAD] < places[blend.right])
        np.copyto(rippled, np.exp(-away / _WAVE_KM), where=exists & is_beside)
    total, weight = np.zeros((2, *zone.shape))
    for side, own in zip((blend.left, blend.right), blend.weights, strict=True):
        counted = (zone_of_knot[:, side] == zone) * (own + 1e-9)
        total += counted * knots[:, side]
        weight += counted
    read = np.where(weight > 0, total / weight.clip(1e-12), leaving)
    base, unseen = np.where(np.isnan(read), blend(knots), read), -np.expm1(-away / _STATION_KM)
    for queue in queues:
        inside, implied = holds(queue, cells), queue[QUEUED]
        own = np.where(weight > 0, read, implied)
        # A standstill may have run into a queue that still moves.
        stands = queue[SHARE] < STANDING_BELOW
        is_still = stands & (own > _STILL_ABOVE * implied)
        own = own + np.where(stands, is_still, _MOST_TRUST * unseen) * (implied - own)
        merging = np.exp(-abs(queue[HEAD] - cells) / _MERGING_KM) * ~stands
        np.copyto(base, own * (1 - _THINNING * merging * unseen), where=inside)
        rippled[inside & is_still] = 0
    return base, rippled
