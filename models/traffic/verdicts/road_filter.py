"""The forward filter of a line of stations, the gaps between them and the bridges in those."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array, Indices

from ..earthquake.fragility import state_probabilities
from . import gaps
from .damage import Evidence, ShareLaws
from .gaps import HOLDING, INCIDENT_LAW, LOSSES, GapReadings
from .parameters import Parameters
from .stations import (
    DENSITY,
    FLOW,
    HALTED,
    JAM_DENSITY,
    SPEED,
    USUAL_MINUTES,
    VEHICLES_IN_A_SPEED,
    StationLine,
    StationState,
    known_or,
    next_stations,
)
from .verdict import CLOSED_BELOW

#: Flows are means over this time.
MEASURED_MINUTES = 5
# A stretch this long about a lost station may hold an exit and the next entrance; so may half of
# it, if two are lost.
_DETOUR_KM = 3.0
_DETOUR_VPH = 2600.0  # A ramp's one lane carries less, so of a greater flow some has crossed.
# Drivers leave the shut lanes, and gather speed, up to this far before a narrowed bridge. So its
# queue may end before a station that stands there: the nearer, the likelier.
_APPROACH_KM = 0.3
# They are still slow this far beyond a crawl, which with this chance passes for a queue.
_GATHERING_KM, _SLOW_BEYOND = 0.3, 0.3
_GATHERING = 0.8  # Of the free speed: they pass that station more slowly.
_DEMAND_MINUTES, _SETTLED_MINUTES, _SHORTEST_KM = 2, 15, 0.1
_FIRST_RAMP_DOUBT = 0.25  # Of the flow: what a gap's ramps may do, before any is seen.
_IMBALANCE_MINUTES = 60  # The memory of how much a gap's balance varies.
#: A smaller chance of damage lies in the tails of the fragilities, and counts as none.
LEAST_DAMAGE = 1e-3
_CLOSED = int(
    LOSSES.searchsorted(CLOSED_BELOW - 1e-9)
)  # So many of the shares pass next to nothing.
_SHAKEN_INCIDENTS = 0.005  # The chance that a severe shock blocks a km of plain road.


class GapState(NamedTuple):
    """What is known of each gap between neighbouring stations. Arrays are (gaps,) unless stated.

    Where stations are lost, the gaps between two working ones are one, and hold the same values.
    """

    belief: Array  # (phases, gaps, shares)
    up: Array  # The working stations before and after it; -1 where there is none.
    down: Array
    sums: Array  # (3, gaps): fading sums in free flow, of the minutes, the counts in and those out.
    ramp_vph: Array  # What its ramps add to the vehicles that pass all of it; or take, if negative.
    age: Array  # If a loss holds traffic up: for how many minutes it has,
    backlog: Array  # and the vehicles that have entered the gap and not left.
    # (2, gaps): in free flow, the share by which the counts have lately failed to balance, and the
    # fading mean of its square, less what chance gives.
    imbalance: Array
    peak_vph: Array  # The most that has passed, as a mean over a few minutes and both stations.
    blame: Array  # (bridges, gaps): the probability that a loss in the gap is the bridge's.
    exceedance: Array  # (bridges, 3): of each damage state, by the shocks that have been taken in.
    deferred: Array  # (bridges, 3): what the last interval's shock adds to that in the next one.
    scatter: Array  # The line's, unless an earlier release fitted that with another meaning.


class RoadState(NamedTuple):
    stations: StationState
    gaps: GapState

    def packed(self) -> dict[str, Array]:
        return self.stations._asdict() | self.gaps._asdict()

    @classmethod
    def unpacked(cls, arrays: Mapping[str, Array]) -> "RoadState":
        return cls(
            StationState(*(arrays[name] for name in StationState._fields)),
            GapState(*(arrays[name] for name in GapState._fields)),
        )


class RoadFilter:
    """`spans` (bridges, 2) are where the bridges start and end, in km."""

    def __init__(
        self,
        line: StationLine,
        names: list[str],
        spans: Array,
        laws: ShareLaws,
        parameters: Parameters | None = None,
        normal: Array | None = None,
    ) -> None:
        self.line, self.names, self.spans, self.laws = line, names, spans, laws
        self.parameters = p = parameters or Parameters()
        self.middles, count = spans.mean(axis=1), max(len(line.km) - 1, 0)
        after = line.km.searchsorted(self.middles)
        #: The gap that holds each bridge; -1 if it lies beyond the stations.
        self.gap_of = np.where(after <= count, after - 1, -1)
        beside = line.capacity[np.array([after - 1, after]).clip(0, count)].min(axis=0)
        #: Each bridge's normal capacity, in veh/h. By default, that of the stations beside it.
        self.normal = beside if normal is None else normal
        self._capacity = np.minimum(line.capacity[:-1], line.capacity[1:])
        is_inside = self.gap_of >= 0
        np.minimum.at(self._capacity, self.gap_of[is_inside], self.normal[is_inside])
        self._discharge = np.broadcast_to(line.discharge, line.km.shape)
        numbers = np.arange(count)
        # Its queue ends where it starts, which is a gap earlier if a station stands on it.
        self._first_gap = np.minimum(line.km.searchsorted(spans[:, 0]) - 1, self.gap_of)
        nearness = (1 - (spans[:, :1] - line.km[1:]) / _APPROACH_KM).clip(0, 1)
        #: The chance that a bridge's loss shows in each gap, (bridges, gaps).
        self.shows = nearness * (numbers < after[:, None])
        if line.speed_only:  # A station just beyond a crawl is slow too, and no density belies it.
            is_close = line.km[:-1] < spans[:, 1:] + _GATHERING_KM
            self.shows += _SLOW_BEYOND * ((numbers >= after[:, None]) & is_close)
        beyond = line.km[:, None] - spans[:, 0]
        self._follows_bridge: Array = np.asarray(
            ((beyond > 0) & (line.km[:, None] < spans[:, 1] + _GATHERING_KM)).any(axis=1)
        )
        self._lengths = np.maximum(np.diff(line.km), _SHORTEST_KM)
        self._transition = gaps.share_transition(line.minutes, p)

    def first(self) -> RoadState:
        count, bridges = len(self._lengths), len(self.names)
        none, zeros = np.full(count, -1), np.zeros(count)
        weights = self.shows * self.parameters.bridge_km
        blame, unshaken = weights / (weights.sum(axis=0) + self._lengths), np.zeros((bridges, 3))
        found = GapState(
            belief=gaps.first_belief(count),
            up=none,
            down=none,
            sums=np.zeros((3, count)),
            ramp_vph=zeros,
            age=zeros,
            backlog=zeros,
            imbalance=np.zeros((2, count)),
            peak_vph=zeros,
            blame=blame,
            exceedance=unshaken,
            deferred=unshaken,
            scatter=self.line.scatter[:-1],
        )
        return RoadState(StationState.first(self.line), found)

    def next(self, old: RoadState, measured: Array, prior: Array) -> RoadState:
        """One interval later.

        `measured` is (3, stations), and `prior` (bridges, 4) is the damage by the shaking so far.
        A shock is a rise in that, so one that is reported late acts when it is.
        """
        line, p = self.line, self.parameters
        exceedance = prior[:, :0:-1].cumsum(axis=1)[:, ::-1]
        added = ((exceedance - old.gaps.exceedance) / (1 - old.gaps.exceedance).clip(1e-9)).clip(
            0, 1
        )
        added = np.minimum.accumulate(added * (added[:, :1] > LEAST_DAMAGE), axis=1)
        shock = float(added.max(initial=0))
        is_blocked = np.append(old.gaps.belief[HOLDING, :, :_CLOSED].sum(axis=(0, 2)), 0)
        stations = next_stations(
            old.stations, measured, shock, self._follows_bridge, is_blocked, line, p
        )
        working = np.flatnonzero(stations.is_working(line))
        state = self._parted(self.regrouped(old.gaps, working, old.stations.usual), old, stations)
        was_held = state.belief[HOLDING, :, :-1].sum(axis=(0, 2))
        # A shock may come late in its interval, and those who had crossed are still counted. So a
        # loss first shows in that interval or the next.
        shown = 1 - (1 - added / 2) * (1 - state.deferred)
        state = self._struck(state, shown)
        state = state._replace(exceedance=exceedance, deferred=added / (2 - added))
        now = self._readings(stations, state)
        clears = -np.expm1(-p.unseen_clearing_rate * line.minutes) * np.isinf(stations.since_shock)
        belief = gaps.drifted(state.belief, self._transition, float(clears))
        rates = gaps.phase_rates(now, line.minutes, line.speed_only, p)
        belief = gaps.advanced(belief, rates, line.minutes)
        lasts = np.minimum(was_held / (belief[HOLDING, :, :-1].sum(axis=(0, 2)) + 1e-300), 1)
        fits = gaps.likelihood(now, line.minutes, line.counts, line.speed_only, p)
        missing = known_or(now.due + now.joining - now.leaving)[:, 0] * (not line.speed_only)
        state = state._replace(
            belief=gaps.updated(belief, fits, now.has_detour),
            age=lasts * state.age + line.minutes,
            backlog=(lasts * state.backlog + missing).clip(0),
        )
        return RoadState(stations, self._with_ramps(state, stations, now))

    def regrouped(self, old: GapState, working: Indices, usual: Array) -> GapState:
        """Gaps that a lost station joins go on from the one that most likely holds traffic up."""
        numbers, ends = np.arange(len(old.up)), np.append(working, -1)
        after = working.searchsorted(numbers, "right")
        is_between = (after > 0) & (after < len(working))
        up, down = (np.where(is_between, ends[each], -1) for each in (after - 1, after))
        is_changed = (up != old.up) | (down != old.down)
        if not is_changed.any():
            return old
        state = GapState(*(each.copy() for each in old))._replace(up=up, down=down)
        # The ramps between other stations are learnt afresh, from what those usually count.
        sums = np.array([np.full(len(up), self.line.minutes), usual[up], usual[down]])
        sums = np.where(np.isnan(sums).any(axis=0), 0, sums * self.line.intervals(MEASURED_MINUTES))
        state.sums[:, is_changed], state.ramp_vph[is_changed] = sums[:, is_changed], 0
        held = old.belief[HOLDING, :, :-1].sum(axis=(0, 2))
        for first in np.unique(up[is_changed & (down - up > 1)]):
            own = np.flatnonzero(up == first)
            best = own[held[own].argmax()]
            # Where a new queue seemed to be may have been the doing of the station that failed.
            is_settled = (held[own] > 0.5) & (old.age[own] > _SETTLED_MINUTES)
            weights = (is_settled if is_settled.any() else old.blame[:, own].sum(axis=0)) + 0.01
            for values in (state.age, state.backlog):
                values[own] = values[best]
            state.belief[:, own] = old.belief[:, [best]]
            state.blame[:, own] = (old.blame[:, own] @ weights / weights.sum())[:, None]
        return state

    def _parted(self, state: GapState, old: RoadState, stations: StationState) -> GapState:
        """Where a lost station is back, each gap keeps its own bridges' share of the blame.

        One that no traffic enters was not the one that held it up.
        """
        is_parted = (state.down - state.up == 1) & (old.gaps.down - old.gaps.up > 1)
        if not is_parted.any():
            return state
        own = state.blame * (self.shows > 0)
        own *= state.blame.sum(axis=0) / (own.sum(axis=0) + 1e-300)
        is_empty = (stations.modes[HALTED, :-1] > 0.5) & ~(stations.slow[:-1] > 0.5)
        fresh = (is_parted & is_empty)[:, None]
        return state._replace(
            belief=np.where(fresh, gaps.first_belief(len(fresh)), state.belief),
            blame=np.where(is_parted, own, state.blame),
        )

    def _struck(self, state: GapState, added: Array) -> GapState:
        """After this interval's incidents, and the damage of any shock in it."""
        line, p, numbers = self.line, self.parameters, np.arange(len(state.up))
        joined = (state.up[:, None] == state.up) & (state.up >= 0) | (numbers[:, None] == numbers)
        shows = (self.shows @ joined).clip(max=1) if joined.sum() > len(numbers) else self.shows
        incidents, severity = p.incident_rate * line.minutes, added.max(initial=0)
        road = (incidents + _SHAKEN_INCIDENTS * severity) * (self._lengths @ joined)
        by_bridge = incidents * p.bridge_km * INCIDENT_LAW + np.zeros((len(self.names), 1))
        hazard = road[:, None] * INCIDENT_LAW + shows.T @ by_bridge
        if severity:
            damage = self.laws.losses(state_probabilities(added))
            spared = (1 - shows[..., None] * damage.cumsum(axis=1)[:, None]).prod(axis=0)
            hazard = (hazard - np.diff(spared, prepend=1)) / (1 + hazard.sum(axis=1, keepdims=True))
            by_bridge += damage
        # Of the losses that may now hold traffic up, the share that is new; and whose those are.
        weights, fresh = shows * by_bridge.sum(axis=1)[:, None], hazard.sum(axis=1)
        lost = state.belief[..., :-1].sum(axis=(0, 2))
        held = state.belief[HOLDING, :, :-1].sum(axis=(0, 2))
        is_new = fresh * (1 - held) / (fresh * (1 - held) + lost + 1e-300)
        blame = state.blame + is_new * (weights / (weights.sum(axis=0) + road) - state.blame)
        return state._replace(belief=gaps.struck(state.belief, hazard), blame=blame)

    def _readings(self, stations: StationState, state: GapState) -> GapReadings:
        line, up, down = self.line, state.up, state.down
        hours, length = line.minutes / 60, np.maximum(line.km[down] - line.km[up], _SHORTEST_KM)
        counts = stations.history[:, FLOW] * hours
        is_read = np.isfinite(stations.history[:, DENSITY])
        passing = counts
        if line.speed_only:
            passing = np.where(is_read, VEHICLES_IN_A_SPEED * (counts != 0), np.nan)
        lag = np.minimum(length / line.free_speed / hours, len(counts) - 2)
        # Platoons disperse, so those that leave now entered over a time that grows with the lag.
        ages = np.arange(len(counts))[::-1, None]
        weights = (1 - abs(ages - lag) / np.maximum(1, lag)).clip(0) * np.isfinite(passing[:, up])
        total = weights.sum(axis=0)
        due = (weights * known_or(passing[:, up])).sum(axis=0) / np.where(total, total, np.nan)
        lately = passing[-line.intervals(_DEMAND_MINUTES) :, up]
        demand = known_or(lately).sum(axis=0) / np.maximum(np.isfinite(lately).sum(axis=0), 1)
        scatter = np.maximum(state.scatter[up], state.scatter[down - 1])
        if not line.counts and not line.speed_only:  # An empty road's errors are no demand.
            is_real = demand > scatter * np.sqrt(line.capacity[up] * hours)
            demand, due = demand * is_real, due * is_real

        # Until a gap has been seen in free flow, its ramps are taken to cancel.
        minutes, entered, left = state.sums
        stays = np.minimum((left + 1 + demand) / (entered + 1 + demand), 1)
        joining = (left - entered).clip(0) * line.minutes / (minutes + line.minutes / 2)
        doubt = np.hypot(_FIRST_RAMP_DOUBT / (1 + 3 * minutes), state.imbalance[1].clip(0) ** 0.5)
        slow = np.where(is_read[-1], stations.slow, np.nan)
        room = (JAM_DENSITY - line.critical[up]) * line.lanes[up] * length
        columns = np.array(
            [
                slow[up],
                slow[down],
                counts[-1, up],
                counts[-1, down],
                stays * due,
                stays * demand,
                joining,
                state.ramp_vph.clip(0) * hours,
                doubt,
                self.capacities(state) * hours,
                room,
                scatter,
                state.backlog,
                state.peak_vph * hours,
            ]
        )
        columns[:5, up < 0] = np.nan
        return GapReadings._make([*columns[..., None], self.has_detour(stations, state)[:, None]])

    def _with_ramps(self, state: GapState, stations: StationState, now: GapReadings) -> GapState:
        """Learn what the ramps do: in free flow, and anew once a queue reaches the station."""
        line, now = self.line, GapReadings._make(each[:, 0] for each in now)
        if line.speed_only:
            return state
        is_free = state.belief[[gaps.FREE, gaps.UNBALANCED]].sum(axis=(0, 2))
        is_free *= known_or((1 - now.slow_before) * (1 - now.slow_after))
        # Soon after a shock, a change of the balance is more likely its doing than a ramp's.
        is_free *= np.isfinite(now.entering + now.leaving) * (1 - stations.shaken) ** 2
        seen = known_or(np.array([np.full(len(is_free), line.minutes), now.entering, now.leaving]))
        sums = state.sums * (1 - is_free * min(line.minutes / USUAL_MINUTES, 1)) + is_free * seen
        # An entrance keeps its flow, and an exit its share.
        minutes, entered, left = sums
        flows = known_or(stations.recent(line, MEASURED_MINUTES)[FLOW])
        before, after = flows[state.up], flows[state.down]
        usual = np.where(
            left > entered,
            (left - entered) * 60 / (minutes + line.minutes / 2),
            after * (left - entered) / (left + 5),
        )
        net = known_or((now.leaving - now.entering) * 60 / line.minutes, state.ramp_vph)
        rate = min(line.minutes / MEASURED_MINUTES, 0.7)
        is_head = known_or(now.slow_before * (1 - now.slow_after), 1) > 0.5
        return state._replace(
            sums=sums,
            ramp_vph=np.where(is_head, state.ramp_vph + rate * (net - state.ramp_vph), usual),
            imbalance=_next_imbalance(state.imbalance, now, is_free * line.counts, line.minutes),
            peak_vph=np.maximum(state.peak_vph, (np.maximum(before, after) + after) / 2),
        )

    def capacities(self, state: GapState) -> Array:
        """The flow (veh/h) of which each gap's shares are: what leaves any everyday queue."""
        ends = self.line.capacity[[state.up, state.down]].min(axis=0)
        is_joined = state.down - state.up > 1
        discharge = self._discharge[[state.up, state.down - 1]].min(axis=0)
        return np.asarray(np.where(is_joined, ends, self._capacity) * discharge)

    def has_detour(self, stations: StationState, state: GapState) -> Array:
        """Whether lost stations leave so much unwatched that traffic may go round each gap."""
        lost, km = state.down - state.up - 1, self.line.km[state.down] - self.line.km[state.up]
        if self.line.speed_only:  # They cannot tell a ramp's few vehicles from the whole road's.
            return np.asarray((lost > 0) & np.isfinite(stations.since_shock))
        if (is_wide := lost * km > _DETOUR_KM + 1e-6).any():
            is_wide &= ~(
                stations.recent(self.line, MEASURED_MINUTES)[FLOW, state.down] > _DETOUR_VPH
            )
        return np.asarray(is_wide)

    def holding(self, state: GapState) -> Array:
        """The probability that each loss holds traffic up in each gap, (gaps, losses)."""
        held = state.belief[HOLDING, :, :-1]
        if self.line.speed_only:  # They show nothing of a queue inside a gap, unless none passes.
            return np.asarray(
                np.where(LOSSES == 0, held.sum(axis=0), state.belief[gaps.QUEUED, :, :-1])
            )
        return np.asarray(held.sum(axis=0))

    def blame(self, state: RoadState) -> Array:
        """The probability that a loss in each gap is each bridge's, (bridges, gaps).

        Drivers who are still merging for a bridge beyond the gap pass its last station slowly.
        """
        line, down = self.line, state.gaps.down
        speed = state.stations.recent(line, MEASURED_MINUTES)[SPEED, down]
        is_cleared = (self._first_gap[:, None] >= down) & (speed > _GATHERING * line.free_speed)
        cleared = state.gaps.blame * is_cleared
        return np.asarray((state.gaps.blame - cleared) / (1 - cleared.sum(axis=0)))

    def likeliest_gaps(self, state: RoadState) -> Indices:
        """For each bridge, the gap in which it most likely holds traffic up; else its own."""
        if not len(state.gaps.up):
            return self.gap_of
        chances = self.blame(state) * self.holding(state.gaps).sum(axis=1)
        return np.where(chances.max(axis=1) > 0.1, chances.argmax(axis=1), self.gap_of)

    def crossing(self, state: RoadState) -> Array:
        """The flow that has lately crossed each bridge (veh/h); NaN where no stations tell."""
        flows = np.append(state.stations.recent(self.line, MEASURED_MINUTES)[FLOW], np.nan)
        up, down = (np.append(each, -1)[self.gap_of] for each in (state.gaps.up, state.gaps.down))
        return np.asarray(
            np.minimum(flows[up], flows[down]) * (np.nan if self.line.speed_only else 1)
        )

    def evidence(self, state: RoadState) -> Evidence:
        where, shares = self.likeliest_gaps(state), state.gaps.belief.sum(axis=0)
        shares = np.vstack([shares, np.full(len(LOSSES) + 1, np.nan)])
        blame = np.pad(self.blame(state), ((0, 0), (0, 1)))[np.arange(len(where)), where]
        return Evidence(shares[where], blame, known_or(self.crossing(state)) / self.normal)


def _next_imbalance(old: Array, now: GapReadings, is_free: Array, minutes: float) -> Array:
    """`GapState.imbalance`, one interval later. It takes chance to be Poisson's."""
    (lately, square), fading = old, min(minutes / MEASURED_MINUTES, 1)
    count = np.maximum(known_or(now.demand + now.joining), 1)
    lately = lately + fading * (known_or((now.leaving - now.due - now.joining) / count) - lately)
    excess = lately**2 - now.scatter**2 / count * fading / (2 - fading)
    return np.array([lately, square + is_free * minutes / _IMBALANCE_MINUTES * (excess - square)])
