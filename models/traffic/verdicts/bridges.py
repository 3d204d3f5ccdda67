"""Reads the bridges' verdicts, and the road's bottlenecks, from the filter's posterior."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array

from ..road.clock import Since
from .damage import SHARES, quantiles
from .gaps import LOSSES, QUEUED, SHARE_STEP
from .road_filter import MEASURED_MINUTES, RoadFilter, RoadState
from .stations import FLOW, FREEZE_SHOWS, FROZEN, HALTED
from .verdict import CLOSED_BELOW, Verdict, one_of_these, unknown, vph

#: A gap's bridges are convicted above this probability that it holds the traffic up.
CONVICTED_ABOVE = 0.75
#: A station tells of a bridge up to this far downstream of it.
WITNESS_KM = 5.0
_LATELY_MINUTES = 3
_MAY_BE_FROZEN = 0.1  # Above this probability, a reading is no evidence that vehicles crossed.
_SUSPECT_SHARE = 0.25  # A bridge is named if it has this share of the likeliest one's blame.


class Bottleneck(NamedTuple):
    """A loss of capacity, at a bridge or not. Its stations are numbered in travel order."""

    upstream: int
    downstream: int
    probability: float
    flow_vph: float  # What passes the whole gap.
    minutes: float  # For which it has held traffic up.
    is_seen: bool  # Whether its queue covers the station before it.
    flow_sd: float


def bottlenecks(road: RoadFilter, state: RoadState, likelier_than: float) -> list[Bottleneck]:
    gaps, holding = state.gaps, road.holding(state.gaps)
    chances, found = holding.sum(axis=1), []
    for gap in np.flatnonzero((gaps.up == np.arange(len(gaps.up))) & (chances > likelier_than)):
        law, flows = holding[gap] / chances[gap], LOSSES * road.capacities(gaps)[gap]
        flow = law @ flows
        sd = np.sqrt(law @ (flows - flow) ** 2)
        is_seen = gaps.belief[QUEUED, gap, :-1].sum() > chances[gap] / 2
        ends = int(gap), int(gaps.down[gap])
        found.append(Bottleneck(*ends, chances[gap], flow, gaps.age[gap], bool(is_seen), sd))
    return found


def verdicts(
    road: RoadFilter, state: RoadState, prior: Array | None, minute: float, since: Since
) -> list[Verdict]:
    """With no `prior` (bridges, 4) of the damage, an open bridge is given no capacity."""
    holding, blames, found = road.holding(state.gaps), road.blame(state), []
    crossing, where = road.crossing(state), road.likeliest_gaps(state)
    laws = None if prior is None else road.laws.posterior(prior, road.evidence(state)).sum(axis=1)
    for bridge, gap in enumerate(where.tolist()):
        if gap < 0 or state.gaps.up[gap] < 0:
            found.append(unknown("no_station"))
            continue
        blame, chance = blames[:, gap], holding[gap].sum()
        suspects = np.flatnonzero(blame >= _SUSPECT_SHARE * blame.max())
        if chance > CONVICTED_ABOVE and blame.sum() > 0.5 and bridge in suspects:
            names = [road.names[each] for each in suspects]
            began = since(minute - state.gaps.age[gap])
            found.append(_held(road, state, bridge, gap, holding[gap], names, began))
            continue
        doubt = _doubt(road, state, bridge)
        if doubt is None and chance * (blame.sum() if bridge in suspects else 0) > 0.5:
            doubt = unknown("undecided")
        law = None if laws is None else laws[bridge]
        found.append(
            doubt or _open(road, state, bridge, chance * blame[bridge], crossing[bridge], law)
        )
    return found


def _held(
    road: RoadFilter,
    state: RoadState,
    bridge: int,
    gap: int,
    law: Array,
    names: list[str],
    began: str,
) -> Verdict:
    line, gaps, normal = road.line, state.gaps, road.capacities(state.gaps)[gap]
    is_shut = LOSSES < CLOSED_BELOW - SHARE_STEP / 2
    verdict = "closed" if law[is_shut].sum() > law.sum() / 2 else "restricted"
    law = law * (is_shut == (verdict == "closed"))
    probability = float(law.sum() * road.blame(state)[bridge, gap])
    is_seen = gaps.belief[QUEUED, gap, :-1].sum() > law.sum() / 2
    reason = (
        f"{one_of_these(names)}{'queue upstream' if is_seen else 'vehicles have been piling up'}"
    )
    cause, group = "queue" if is_seen else "backlog", names[0] * (len(names) > 1)
    if line.speed_only:
        reason += f" {began}; speeds alone give no flow"
        return Verdict(verdict, reason, probability, cause=cause, group=group)
    if verdict == "restricted":
        # A ramp's vehicles cross the bridge too, if they join before it or leave after it.
        start, end = line.km[[gaps.up[gap], gaps.down[gap]]]
        before = float(np.clip((road.middles[bridge] - start) / max(end - start, 1e-9), 0, 1))
        crosses = before if gaps.ramp_vph[gap] > 0 else 1 - before
        own = np.pad(law, (0, len(SHARES) - len(law)))
        with_ramp = np.interp(SHARES - abs(gaps.ramp_vph[gap]) / normal, SHARES, own, left=0)
        law = (1 - crosses) * own + crosses * with_ramp
    flow, low, high = quantiles(law) * normal
    if verdict == "closed":  # The little that is counted beyond it may all come from a ramp.
        flow, low = flow * (law[0] < law.sum() / 2), 0.0
    reason += f" {began}; {f'{vph(flow)} leave' if flow else 'nothing leaves'}"
    return Verdict(verdict, reason, probability, flow, flow, low, high, cause, group)


def _doubt(road: RoadFilter, state: RoadState, bridge: int) -> Verdict | None:
    """Why the readings do not show that vehicles have lately crossed it; None if they do."""
    line, stations, gap = road.line, state.stations, road.gap_of[bridge]
    up, down = state.gaps.up[gap], state.gaps.down[gap]
    if gap < 0 or up < 0 or line.km[down] - road.spans[bridge, 1] > WITNESS_KM:
        return unknown("no_station")
    if road.has_detour(stations, state.gaps)[gap]:
        lost = line.names[gap + 1 if down > gap + 1 else gap]
        return unknown("station_fault", f"station {lost} is out, and traffic may be going round")
    if (frozen := stations.modes[FROZEN, [up, down]]).max() > _MAY_BE_FROZEN:
        name = line.names[(up, down)[frozen.argmax()]]
        return unknown("station_fault", f"station {name} repeats itself, and may have failed")
    is_idle = stations.idle_minutes[[up, down]] >= max(_LATELY_MINUTES, line.minutes)
    is_idle |= stations.modes[HALTED, [up, down]] > 0.5
    if not line.counts and not line.speed_only:
        # A flow that is implied by densities has to stand out from their errors.
        sd = state.gaps.scatter[up] * np.sqrt(line.capacity[up] * 60 / MEASURED_MINUTES)
        is_idle |= ~(stations.recent(line, MEASURED_MINUTES)[FLOW, [up, down]] > 3 * sd)
    if not is_idle.any():
        if line.minutes > 1 and stations.since_shock < FREEZE_SHOWS:
            return unknown("undecided", "too few readings have come since the earthquake")
        return None
    if stations.slow[down] > 0.5:
        return unknown("standstill", "traffic stands still here, in a queue from further on")
    if is_idle[0]:
        return unknown("no_traffic")
    return unknown(
        "station_fault", f"station {line.names[down]} counts nothing, and may have failed"
    )


def _open(
    road: RoadFilter, state: RoadState, bridge: int, holds: float, flow: float, law: Array | None
) -> Verdict:
    gap = road.gap_of[bridge]
    in_queue = (state.stations.slow[[state.gaps.up[gap], state.gaps.down[gap]]] > 0.5).all()
    reason = f"{vph(flow)} cross it" if np.isfinite(flow) else "vehicles pass on both sides of it"
    reason += ", in a queue from further on" * bool(in_queue)
    capacity = np.full(3, np.nan)
    if law is not None and np.isfinite(flow):
        capacity = np.maximum(quantiles(law) * road.normal[bridge], flow)
    found = Verdict("open", reason, 1 - holds, flow, *capacity)
    return found._replace(cause="crossing_in_queue" if in_queue else "crossing")
