"""Single vehicles on a road of cells."""

import copy
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from numpy.random import Generator

from filterbench.core.geometry import Line, Ring
from filterbench.core.interfaces import Model, Observation
from filterbench.core.space import Field, StateSpace
from filterbench.errors import Refusal, SettingError
from filterbench.models.sensors import DirectSensors
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.normals import random_key
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.registry import register
from filterbench.plugins.settings import Probability, Range

from . import moves
from .moves import evidence_of, is_markov, no_evidence


@register("nasch")
@well_behaved
class NagelSchreckenberg(Model):
    """The automaton of Nagel and Schreckenberg (1992), on the open road of Bengtsson (2005).

    Each cell holds its occupancy and its vehicle's speed (cells a step), so pieces of different
    members join into a valid road. `vehicles` start at rest on random cells; with `known_start`
    all members share the run's own start. An estimated `slowdown` starts from a flat prior.
    """

    #: The road's length, in cells. A cell holds at most one vehicle.
    cells: Annotated[int, Range(2, 1_000_000)] = 200
    #: How many are on the road at time 0.
    vehicles: Annotated[int, Range(0)] = 50
    #: The greatest speed, in cells a step.
    top_speed: Annotated[int, Range(1, 100)] = 5
    #: The probability that a vehicle slows by one at random, in each step.
    slowdown: Probability = 0.5
    #: The probability that a vehicle enters in a step, if there is room.
    entry: Probability = 0.5
    #: The probability that a vehicle whose move passes the end leaves, and does not stop there.
    exit: Probability = 0.5
    #: Whether the road's ends meet, so that none enter or leave.
    ring: bool = False
    #: Whether filters know where the vehicles start.
    known_start: bool = False

    def prepare(self) -> None:
        if self.vehicles > self.cells:
            raise SettingError("vehicles", f"must be at most the number of cells, {self.cells}")
        at = np.arange(self.cells, dtype=float)
        self.space = StateSpace(
            Field("occupancy", self.cells, "1", 0, 1, at, states=("empty", "occupied")),
            Field("speed", self.cells, "cells/step", 0, self.top_speed, at),
            Field("slowdown", 1, "1", 0, 1, parameter=True),
            Field("move_counts", 2, lower=0, parameter=True, labels=("slowed", "not slowed")),
            geometry=Ring(self.cells) if self.ring else Line(),
        )
        self.rules = moves.Rules(self.cells, self.top_speed, self.ring, self.entry, self.exit)
        self._no_evidence = no_evidence(self.cells)
        self._start = self._scattered(1, np.random.default_rng(0))

    @property
    def learns_slowdown(self) -> bool:
        return not self.space.fields["slowdown"].parameter

    def estimable(self) -> list[str]:
        return ["slowdown"]

    def _scattered(self, members: int, rng: Generator) -> Array:
        return rng.permuted(np.tile(np.arange(self.cells) < self.vehicles, (members, 1)), axis=1)

    def for_run(self, rng: Generator) -> Self:
        variant = copy.copy(self)
        start = self._scattered(1, rng)
        variant._start = start if self.known_start else self._start
        return variant

    def initial(self, members: int, rng: Generator) -> Array:
        ensemble = np.zeros((members, self.space.size))
        ensemble[:, : self.cells] = (
            self._start if self.known_start else self._scattered(members, rng)
        )
        slowdown = rng.random((members, 1)) if self.learns_slowdown else self.slowdown
        ensemble[:, self.space["slowdown"]] = slowdown
        return ensemble

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        return moves.move(
            np.ascontiguousarray(ensemble, float), self.rules, self._no_evidence, random_key(rng)
        )

    def constrain(self, ensemble: Array) -> Array:
        """A cell that is more than half occupied holds a vehicle, at its speed per unit of that."""
        space, valid = self.space, ensemble.copy()
        occupancy, speed = ensemble[:, space["occupancy"]], ensemble[:, space["speed"]]
        valid[:, space["occupancy"]] = occupied = occupancy > 0.5
        speed = np.rint(speed / np.maximum(occupancy, 0.5)).clip(0, self.top_speed)
        valid[:, space["speed"]] = occupied * speed
        valid[:, space["slowdown"]] = valid[:, space["slowdown"]].clip(0, 1)
        return valid

    def jitter(self, ensemble: Array, amount: float, rng: Generator) -> Array:
        """Flip each cell's occupancy with probability `amount`; a new vehicle has any speed."""
        moved, places = ensemble.copy(), len(ensemble) * self.cells
        flips = rng.choice(places, rng.binomial(places, min(amount, 1)), replace=False)
        rows, cells = np.divmod(flips, self.cells)
        moved[rows, cells] = occupied = 1 - moved[rows, cells]
        moved[rows, self.cells + cells] = occupied * rng.integers(
            self.top_speed + 1, size=len(rows)
        )
        return moved

    def proposal(self, observation: Observation) -> "AutomatonProposal":
        if not isinstance(observation, DirectSensors) or observation.operator != "identity":
            raise Refusal("the exact proposal needs direct readings of occupancy")
        if not observation.has_normal_errors:
            raise Refusal("the exact proposal needs normal errors")
        _, noise = observation.noise(np.zeros(len(observation.columns)), 1)
        if not is_markov(observation.columns, noise) or (self.ring and not noise.independent):
            raise Refusal(
                "the exact proposal needs the vehicles to form a chain: independent errors, "
                "or on an open road errors linked only between neighbouring sensors"
            )
        return AutomatonProposal(self, observation)


@dataclass
class AutomatonProposal:
    """The fully adapted scheme of Bengtsson (2005), summed over exits and entries too."""

    model: NagelSchreckenberg
    sensors: DirectSensors

    def _evidence(self, reading: Array, t: int) -> moves.Evidence:
        present, noise = self.sensors.noise(reading, t)
        return evidence_of(self.model.cells, self.sensors.columns[present], reading[present], noise)

    def log_predictive(self, ensemble: Array, reading: Array, t: int, block_of: Indices) -> Array:
        present, noise = self.sensors.noise(reading, t)
        shares = moves.predictive(ensemble, self.model.rules, self._evidence(reading, t), block_of)
        blocks, if_empty = (
            block_of[self.sensors.columns[present]],
            noise.log_terms(reading[present]),
        )
        return shares + np.bincount(blocks, if_empty, shares.shape[1])

    def propose(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> Array:
        moved = moves.move(ensemble, self.model.rules, self._evidence(reading, t), random_key(rng))
        if self.model.learns_slowdown:
            # Its posterior given a member's moves is a beta distribution (Storvik 2002).
            counts = moved[:, self.model.space["move_counts"]]
            moved[:, self.model.space["slowdown"].start] = rng.beta(*(1 + counts.T))
        return moved
