"""The model of a corridor: a road on which most ramps are not measured."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Literal, Self

import numpy as np
from numpy.random import Generator

from filterbench._compat.corridor import upgraded_states
from filterbench.core.geometry import Line
from filterbench.core.interfaces import Belief
from filterbench.core.space import Field, StateSpace
from filterbench.errors import InputError, SettingError
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.registry import register
from filterbench.plugins.settings import Finite, NonNegative, Probability

from ..ctm.base import RoadModel
from ..earthquake.fragility import DAMAGE_STATES
from ..verdicts.damage import Evidence, ShareLaws
from ..verdicts.gaps import LOSSES
from ..verdicts.verdict import CLOSED_BELOW
from . import kernels, queues
from .background import Background as Background
from .background import Blend as Blend
from .background import Knots, LearntKnots, RampFlows, TravellingWaves, WanderingKnots
from .background import Waves as Waves
from .curve import Curve
from .history.pattern import HistoricalProfile

_LOCAL_KM = 0.3  # The distance within which a station's reading represents the road.
_MOST_LOCAL_SHARE, _STATED_SECONDS = 0.9, 30.0
# Before any reading the road flows freely: at most this share of the critical density, with an sd
# that is a share of that. The speed's offset has an sd in km/h.
_FIRST_LOAD, _FIRST_SPREAD, _FIRST_OFFSET_SD = 0.6, 0.3, 5.0


@register("corridor")
@well_behaved
class CorridorModel(RoadModel):
    """Kinematic waves about a slowly changing background; scenario=corridor fits its settings.

    Unmeasured ramps break conservation between stations, so ordinary traffic is a *background*,
    linear between stations and wandering in time, plus *waves*, which travel downstream in free
    flow and upstream in congestion. Where the stations show a bottleneck that has lost capacity,
    the state also holds its *queue*, which conserves vehicles. The speed is a curve of the density
    plus an *offset*, which has a slow part and waves of its own.
    """

    #: Where the stations stand, in km along the road. The background has a knot at each.
    stations_km: list[NonNegative]
    #: The usual density, to which the background returns, in veh/km/lane.
    mean_density: NonNegative
    #: The scatter of the density readings about their slow course, in veh/km/lane, by density.
    reading_sd: Curve
    #: The sd of that slow course's change in 30 s, in veh/km/lane, by density.
    change_sd: Curve
    #: The sd of the lasting share by which a place away from any station differs from the
    #: background.
    local_sd: Probability
    #: The speed at each density. By default, that of the road's triangular diagram.
    speed_kmh: Curve | None = None
    #: The scatter of the speed readings, in km/h, by density. Without it the speed has no waves.
    speed_sd: Curve | None = None
    #: The sd of the slow change in 30 s of the speed's offset from its curve, in km/h, by density.
    #: Without it that offset has no noise.
    speed_change_sd: Curve | None = None
    #: The chance that a crash or the like, and not damage, narrows a bridge after an earthquake.
    other_causes: Probability = 0.1
    #: Which route of the inventory in `bridges_file` this is, such as `I-880`; with its direction,
    #: as in `I-880 NB`, where the road's course does not show that.
    route: str | int | None = None
    #: The bridges that cross over the road, each with its km along it. They get no verdicts, but a
    #: blockage beneath one is reported against it.
    overpasses: dict[str, Finite] = field(default_factory=dict)
    #: Each measured ramp's place, with 1 if vehicles join there and -1 if they leave.
    ramps: list[tuple[NonNegative, Literal[-1, 1]]] = field(default_factory=list)
    #: What `detectors.history` has taught. With it, the background follows the usual day.
    habits: HistoricalProfile | None = None
    #: How the quick departures from the background travel, fade and arise.
    waves: Waves = field(default_factory=Waves)
    #: How the slow part of the traffic wanders at the stations.
    background: Background = field(default_factory=Background)

    mode_field = "damage"

    def prepare(self) -> None:
        super().prepare()
        grid, bridges = self.grid, tuple(self.road.bridges)
        if not grid.is_one_line:
            raise SettingError("road", "a corridor is one line of links, in the order of travel")
        self.knots_km = knots = np.unique(self.stations_km)
        self.lanes = np.array([link.lanes for link in self.road.links.values()])[grid.link_of]
        self._jam = jam = grid.diagram[2, grid.link_of]
        # A station's cell is placed at the station itself, and not at the cell's centre.
        own_places = grid.centres_km.copy()
        self._knot_cells = grid.cells_at(knots).clip(0)
        own_places[self._knot_cells] = knots
        # With history a knot has its station's bias, which must stay out of a neighbour's cell.
        self._to_cells = Blend(knots, own_places if self.habits else grid.centres_km)
        self.share_laws = ShareLaws(self.factors, self.other_causes)
        self._profile = queues.Profile(knots, grid.centres_km, self._to_cells)
        seconds = self.step_seconds
        slow, fast = (self.change_sd, self.speed_change_sd), (self.reading_sd, self.speed_sd)
        self._knots = WanderingKnots(knots, seconds, self.background, self.mean_density, slow)
        self._waves = TravellingWaves(grid, self._to_cells, self.lanes, seconds, self.waves, fast)
        if self.habits and not self.habits.fits(len(knots), len(self.ramps)):
            raise SettingError("habits", "are of other stations or ramps")
        (free, capacity, _), (ramps_km, signs) = (
            grid.diagram[:, grid.link_of],
            np.reshape(self.ramps, (-1, 2)).T,
        )
        self._critical = capacity / free / self.lanes
        self._ramps = RampFlows(
            ramps_km, signs, (knots, own_places), free * self.lanes, self._critical
        )
        #: The share of a reading's scatter that is error. In a long interval, most is real change.
        self.averaging = min(_STATED_SECONDS / self.step_seconds, 1) ** 0.5
        nearest = np.rint(self._to_cells(np.arange(len(knots)))).astype(int)
        away = abs(grid.centres_km - knots[nearest]) / _LOCAL_KM
        self._local_sd = self.local_sd * (away - 0.5).clip(0, 1)
        at, bridges_at = grid.centres_km, grid.stretch_km[grid.bridge_links]
        speed_at = at if self.speed_sd else at[:0]
        learnt = self.habits.quantities if self.habits else []
        speeds_at, flows_at = (knots if name in learnt else knots[:0] for name in ("speed", "flow"))
        recent_at = np.tile(knots, len(learnt) + bool(learnt))
        self.space = StateSpace(
            Field("density", grid.cells, "veh/km", 0, jam, at),
            Field("background", len(knots), "veh/km/lane", 0, (jam / self.lanes).max(), knots),
            Field("waves", grid.cells, "veh/km/lane", positions=at),
            Field("local_share", grid.cells, positions=at, parameter=True),
            Field("damage", len(bridges), "state", 0, 3, bridges_at, True, DAMAGE_STATES, bridges),
            Field("queues", queues.MOST_QUEUES * len(queues.PARTS), "mixed", parameter=True),
            Field("speed_offset", len(knots), "km/h", positions=knots),
            Field("speed_waves", len(speed_at), "km/h", positions=speed_at),
            Field("knot_speeds", len(speeds_at), "km/h", 0, positions=speeds_at),
            Field("knot_flows", len(flows_at), "veh/h/lane", 0, positions=flows_at),
            Field("recent_departures", len(recent_at), positions=recent_at),
            Field("ramp_flows", len(ramps_km), "veh/h", 0, positions=ramps_km),
            geometry=Line("km"),
        )
        self._learnt = LearntKnots(self.habits, seconds, self.space) if self.habits else None

    def mode_prior(self, t: int) -> Array:
        """Each bridge's state probabilities from the shaking alone, (bridges, 4)."""
        if self.schedule is None:
            return self.shocks.prior(t)
        states = self.schedule[len(self.shocks.past(t))].astype(int)
        return np.asarray(np.eye(len(DAMAGE_STATES))[states])

    def mode_transition(self, t: int) -> Array:
        return self.shocks.transition(t, self.damage_redraw)

    def pinned(self) -> Self:
        return self  # Its steps never change the damage.

    def blind(self) -> Self:
        """For the blind forecast: with no news of damage, and the same bits on every processor."""
        untold = replace(self, quake_input=False, damage=None)
        if untold._learnt:
            untold._learnt.make_portable()
        return untold

    def reach(self) -> float:
        return float(self.grid.lengths.max()) * self.grid.substeps

    def capacity_posterior(self, belief: Belief, t: int) -> Array:
        """The joint probabilities (bridges, 4, shares) of the damage and the capacity."""
        unwatched = np.full((len(self.factors), len(LOSSES) + 3), np.nan)
        columns = belief.findings.get("evidence", unwatched)
        evidence = Evidence(columns[:, :-2], columns[:, -2], columns[:, -1])
        return self.share_laws.posterior(self.mode_prior(t), evidence)

    def found_modes(self, belief: Belief, t: int) -> Array:
        """Each bridge's state probabilities given the monitor's findings, (bridges, 4)."""
        if not belief.findings or not self.shocks.past(t):
            return self.mode_prior(t)
        return np.asarray(self.capacity_posterior(belief, t).sum(axis=2))

    def estimable(self) -> list[str]:
        return ["damage"]

    def estimating(self, names: Sequence[str]) -> Self:
        super().estimating(names)
        return self  # The stations' monitor estimates the damage for every filter.

    def queues_pass(self, t: int) -> bool:
        """Whether queues clear by themselves, as they do before any earthquake."""
        return not self.shocks.past(t)

    def knots(self, ensemble: Array) -> Knots:
        return Knots(ensemble[:, self.space["background"]], ensemble[:, self.space["speed_offset"]])

    def initial(self, members: int, rng: Generator) -> Array:
        ensemble = np.zeros((members, self.space.size))
        (density, offset), flows = self.knots(ensemble), ensemble[:, self.space["ramp_flows"]]
        light = min(self.mean_density, _FIRST_LOAD * self._critical.min())
        density[:] = light * (1 + _FIRST_SPREAD * self._knots.normals(members, rng))
        if self.speed_change_sd:
            offset[:] = _FIRST_OFFSET_SD * self._knots.normals(members, rng)
        flows[:] = self._ramps.first(members, rng)
        if self._learnt:
            self._learnt.start(ensemble, rng)
            # A queue is shown only once a station has seen it, however usual it is.
            slowing = self._curve_at_knots(density)
            density.clip(max=self._critical.min(), out=density)
            if (speeds := ensemble[:, self.space["knot_speeds"]]).size:
                speeds += self._curve_at_knots(density) - slowing
        # Antithetic pairs widen the intervals without moving the mean.
        places = np.arange(-_LOCAL_KM, self.grid.edges_km[-1] + 3 * _LOCAL_KM, 2 * _LOCAL_KM)
        white = rng.standard_normal(((members + 1) // 2, len(places))).repeat(2, axis=0)[:members]
        white[1::2] *= -1
        local = self._local_sd * white[:, places.searchsorted(self.grid.centres_km)]
        ensemble[:, self.space["local_share"]] = local.clip(-_MOST_LOCAL_SHARE, _MOST_LOCAL_SHARE)
        return self.constrain(ensemble)

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        return self._moved(ensemble, t, None if self.deterministic else rng)

    def drift(self, ensemble: Array, t: int) -> Array:
        return self._moved(ensemble, t, None)

    def _moved(self, ensemble: Array, t: int, rng: Generator | None) -> Array:
        moved = np.array(ensemble, float, order="C")
        knots = self.knots(moved)
        held: Array | bool = False
        columns = moved[:, self.space["queues"]]
        if found := queues.exist(columns):
            queues.advance(columns, knots.density, self.knots_km, self.step_seconds / 3600)
            held = queues.reaches(columns, self.knots_km)
            for queue in queues.present(columns) if self.queues_pass(t) else ():
                queue[queues.EXISTS] = (queue[queues.EXISTS] - self.step_seconds / 60).clip(0)
        if self._learnt is None:
            waves = moved[:, self.space["waves"]], moved[:, self.space["speed_waves"]]
            self._waves.move(*waves, knots.density, rng)
            self._knots.move(knots, t, rng, held)
            if rng is not None and self.ramps:
                self._ramps.wander(moved[:, self.space["ramp_flows"]], self.step_seconds / 60, rng)
        else:
            wandering = Knots(knots.density.copy(), knots.speed_offset)
            self._learnt.move(moved, t, rng)
            # The profile does not hold in or beyond an unusual queue, so those knots wander.
            if found:
                self._knots.move(wandering, t, rng, held)
                np.copyto(knots.density, wandering.density, where=held)
        return self._summed(moved)

    def constrain(self, ensemble: Array) -> Array:
        """Recompute the density from its parts.

        The filter's own update of it would carry the sampling noise of the unobserved
        `local_share`.
        """
        return self._summed(np.array(ensemble, float, order="C"))

    def _summed(self, ensemble: Array) -> Array:
        space = self.space
        if ensemble.shape[1] < space.size:  # The kernels do not check their indices.
            raise InputError(f"the ensemble must be (members, {space.size}), not {ensemble.shape}")
        knots, columns = ensemble[:, space["background"]], ensemble[:, space["queues"]]
        knots.clip(0, space.fields["background"].upper, out=knots)
        found = queues.exist(columns)
        density, rippled = self._profile(columns, knots) if found else (self._to_cells(knots), None)
        starts = space["local_share"].start, space["waves"].start
        kernels.add_waves(ensemble, *starts, density, rippled)
        if (speeds := ensemble[:, space["knot_speeds"]]).size:
            # With history the speeds are analysed, and the offsets follow; in a queue, the reverse.
            offset, curve = ensemble[:, space["speed_offset"]], self._curve_at_knots(knots)
            is_usual = ~queues.reaches(columns, self.knots_km) if found else True
            np.copyto(offset, speeds - curve, where=is_usual)
            speeds[:] = (curve + offset).clip(0)
        if self.ramps:
            flows = ensemble[:, space["ramp_flows"]]
            density += self._ramps.added(flows.clip(0, out=flows), density)
        kernels.write_density(density, self.lanes, self._jam, ensemble)
        return ensemble

    def jitter(self, ensemble: Array, amount: float, rng: Generator) -> Array:
        moved, noise = ensemble.copy(), rng.standard_normal((len(ensemble), self.grid.cells))
        noise *= amount / self.lanes
        if self._learnt:  # A model with a history has no waves.
            moved[:, self.space["background"]] += noise[:, self._knot_cells]
        else:
            moved[:, self.space["waves"]] += noise
        return self._summed(moved)

    def capacity_left(self, ensemble: Array) -> Array:
        left = np.ones((len(self.grid.stretch_km), len(ensemble)))
        for queue in queues.present(ensemble[:, self.space["queues"]]):
            rows = np.flatnonzero(queue[queues.EXISTS])
            head, share = queue[[queues.HEAD, queues.SHARE]][:, rows, 0]
            links = self.grid.link_of[self.grid.cells_at(head).clip(0)]
            left[links, rows] = np.minimum(left[links, rows], share * (share >= CLOSED_BELOW))
        return left

    def speeds(self, ensemble: Array, cells: Indices | slice) -> Array:
        """(members, cells), in km/h. Given only the densities, it is the speed curve's value."""
        if ensemble.shape[1] < self.space.size:
            return self._curve(ensemble[:, : self.grid.cells][:, cells], cells)
        ensemble, space = np.ascontiguousarray(ensemble, float), self.space
        chosen = np.arange(self.grid.cells, dtype=np.uintp)[cells]
        reaches, crawls, stands = queues.zones(
            ensemble[:, space["queues"]], self.grid.centres_km[cells]
        )
        unfelt = (1 - self.waves.speed_share) * self.lanes[cells] * bool(self.speed_sd)
        felt = kernels.felt_density(ensemble, chosen, space["waves"].start, unfelt, reaches)
        speeds = self._curve(felt, cells)
        kernels.add_offsets(speeds, self.speed_offsets(ensemble, cells), crawls, stands)
        return speeds

    def speed_offsets(self, ensemble: Array, cells: Indices | slice = slice(None)) -> Array:
        """What is added to the curve's speed, slow part and waves together: (members, cells)."""
        offset = self._to_cells(ensemble[:, self.space["speed_offset"]], cells)
        if self.speed_sd:
            offset += ensemble[:, self.space["speed_waves"]][:, cells]
        return offset

    def _curve_at_knots(self, density: Array) -> Array:
        """The speed (members, knots) at these densities, in veh/km/lane."""
        return self._curve(density * self.lanes[self._knot_cells], self._knot_cells)

    def _curve(self, density: Array, cells: Indices | slice) -> Array:
        if self.speed_kmh is not None:
            return self.speed_kmh(density / self.lanes[cells])
        free, capacity, jam = self.grid.diagram[:, self.grid.link_of[cells]]
        congested = capacity / (jam - capacity / free) * (jam / np.maximum(density, 1e-9) - 1)
        speed: Array = congested.clip(0, free)
        return speed

    from_earlier = upgraded_states
