"""Traffic on a road whose ramps are not measured."""

from collections.abc import Sequence
from dataclasses import field
from typing import Self

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.errors import SettingError
from filterbench.core.geometry import Line
from filterbench.core.interfaces import Belief
from filterbench.core.registry import register
from filterbench.core.settings import NonNegative, Probability
from filterbench.core.space import Field, StateSpace

from ..bridges.capacity import Evidence, posterior
from ..bridges.verdicts import CLOSED_BELOW
from ..ctm.base import RoadModel
from ..earthquake.fragility import DAMAGE_STATES
from . import queues
from .background import Background as Background
from .background import Blend as Blend
from .background import OrdinaryTraffic
from .background import Waves as Waves
from .curve import Curve

_LOCAL_KM = 0.3  # How far from a station its own reading still speaks for the road.
_MOST_LOCAL_SHARE, _STATED_SECONDS = 0.9, 30.0
_FIRST_SPREAD = 0.5  # Of the mean density: the background's sd before any reading.


@register("corridor")
class CorridorModel(RoadModel):
    """Kinematic waves about a slowly changing background; scenario=corridor fits its settings.

    Unmeasured ramps break conservation between stations, so ordinary traffic is a *background*,
    linear between stations and wandering in time, plus *waves*, which travel downstream in free
    flow and upstream in congestion. Where the stations show a bottleneck that has lost capacity,
    the state also holds its *queue*, which conserves vehicles.
    """

    stations_km: list[NonNegative]
    mean_density: NonNegative  # veh/km/lane
    reading_sd: Curve
    change_sd: Curve
    #: Of the lasting share by which a place away from any station differs from the background.
    local_sd: Probability
    speed_kmh: Curve | None = None
    #: The chance that a crash or the like, and not damage, narrows a bridge after an earthquake.
    other_causes: Probability = 0.1
    waves: Waves = field(default_factory=Waves)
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
        settings, noise = (self.background, self.waves), (self.reading_sd, self.change_sd)
        self._traffic = OrdinaryTraffic(grid, knots, self.lanes, self.step_seconds, settings, noise)
        #: The share of a reading's scatter that is error. In a long interval, most is real change.
        self.averaging = min(_STATED_SECONDS / self.step_seconds, 1) ** 0.5
        nearest = np.rint(self._traffic.to_cells(np.arange(len(knots)))).astype(int)
        away = abs(grid.centres_km - knots[nearest]) / _LOCAL_KM
        self._local_sd = self.local_sd * (away - 0.5).clip(0, 1)
        at, bridges_at = grid.centres_km, grid.stretch_km[grid.bridge_links]
        self.space = StateSpace(
            Field("density", grid.cells, "veh/km", 0, jam, at),
            Field("background", len(knots), "veh/km/lane", 0, (jam / self.lanes).max(), knots),
            Field("waves", grid.cells, "veh/km/lane", positions=at),
            Field("local_share", grid.cells, positions=at, parameter=True),
            Field("damage", len(bridges), "state", 0, 3, bridges_at, True, DAMAGE_STATES, bridges),
            Field("queues", queues.MOST_QUEUES * len(queues.PARTS), "mixed", parameter=True),
            geometry=Line("km"),
        )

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

    def reach(self) -> float:
        return float(self.grid.lengths.max()) * self.grid.substeps

    def capacity_posterior(self, belief: Belief, t: int) -> Array:
        """The joint probabilities (bridges, 4, shares) of the damage and the capacity."""
        evidence = Evidence.none(len(self.factors))
        if belief.findings:
            evidence = Evidence(*belief.findings["evidence"])
        return posterior(self.mode_prior(t), self.factors, self.other_causes, evidence)

    def found_modes(self, belief: Belief, t: int) -> Array:
        if not belief.findings or not self.shocks.past(t):
            return self.mode_prior(t)
        return np.asarray(self.capacity_posterior(belief, t).sum(axis=2))

    def estimable(self) -> list[str]:
        return ["damage"]

    def estimating(self, names: Sequence[str]) -> Self:
        super().estimating(names)
        return self  # The stations' monitor learns the damage for every filter.

    def initial(self, members: int, rng: Generator) -> Array:
        ensemble, mixing = np.zeros((members, self.space.size)), self._traffic.mixing
        scatter = _FIRST_SPREAD * rng.standard_normal((members, len(mixing))) @ mixing
        ensemble[:, self.space["background"]] = (self.mean_density * (1 + scatter)).clip(0)
        # Opposite pairs widen the intervals and leave the mean alone.
        places = np.arange(-_LOCAL_KM, self.grid.edges_km[-1] + 3 * _LOCAL_KM, 2 * _LOCAL_KM)
        white = rng.standard_normal(((members + 1) // 2, len(places))).repeat(2, axis=0)[:members]
        white[1::2] *= -1
        local = self._local_sd * white[:, places.searchsorted(self.grid.centres_km)]
        ensemble[:, self.space["local_share"]] = local.clip(-_MOST_LOCAL_SHARE, _MOST_LOCAL_SHARE)
        return self.constrain(ensemble)

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        return self._moved(ensemble, None if self.deterministic else rng)

    def drift(self, ensemble: Array, t: int) -> Array:
        return self._moved(ensemble, None)

    def _moved(self, ensemble: Array, rng: Generator | None) -> Array:
        moved = np.array(ensemble, float)
        knots, waves = moved[:, self.space["background"]], moved[:, self.space["waves"]]
        usual: Array | float = self.mean_density
        if found := queues.present(moved[:, self.space["queues"]]):
            queues.advance(found, knots, self.knots_km, self.step_seconds / 3600)
            usual = np.where(queues.reaches(found, self.knots_km), knots, usual)
        self._traffic.move(knots, waves, usual, rng)
        return self._summed(moved)

    def constrain(self, ensemble: Array) -> Array:
        """The density follows from its parts. Its own update would carry the sampling noise of
        `local_share`, which no reading can tell of."""
        return self._summed(np.array(ensemble, float))

    def _summed(self, ensemble: Array) -> Array:
        space, blend = self.space, self._traffic.to_cells
        knots, local, waves = (
            ensemble[:, space[n]] for n in ("background", "local_share", "waves")
        )
        knots.clip(0, space.fields["background"].upper, out=knots)
        if found := queues.present(ensemble[:, space["queues"]]):
            base, rippled = queues.profile(found, knots, self.knots_km, self.grid.centres_km, blend)
            density = base + rippled * (base * local + waves)
        else:
            density = blend(knots) * (1 + local) + waves
        ensemble[:, : self.grid.cells] = (self.lanes * density).clip(0, self._jam)
        return ensemble

    def jitter(self, ensemble: Array, amount: float, rng: Generator) -> Array:
        moved, noise = ensemble.copy(), rng.standard_normal((len(ensemble), self.grid.cells))
        moved[:, self.space["waves"]] += amount / self.lanes * noise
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
        density = ensemble[:, : self.grid.cells][:, cells]
        if self.speed_kmh is not None:
            return self.speed_kmh(density / self.lanes[cells])
        free, capacity, jam = self.grid.diagram[:, self.grid.link_of[cells]]
        congested = capacity / (jam - capacity / free) * (jam / np.maximum(density, 1e-9) - 1)
        speed: Array = congested.clip(0, free)
        return speed

    def from_earlier(self, values: Array) -> Array | None:
        """The first release's state had a cell transmission model's columns, and no queues.

        What damage added to the density there joins the waves; the stations then show its queue.
        """
        cells, bridges, knots = self.grid.cells, len(self.road.bridges), len(self.knots_km)
        unused = len(self.grid.stretch_of) - cells + self.grid.diagram.size
        sizes = [cells, unused, bridges, knots, cells, cells, cells * bool(bridges)]
        if values.shape[-1] != sum(sizes):
            return None
        parts = np.split(values, np.cumsum(sizes)[:-1], axis=-1)
        density, _, damage, background, waves, local, excess = parts
        waves = waves + excess / self.lanes if bridges else waves
        none = np.zeros((*values.shape[:-1], self.space.fields["queues"].size))
        return np.concatenate([density, background, waves, local, damage, none], axis=-1)
