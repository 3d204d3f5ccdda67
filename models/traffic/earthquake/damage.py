"""The bridges' damage states through a sequence of earthquakes. States are 0 to 3."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.random import Generator

from filterbench.errors import SettingError, unknown
from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import strict_helper

from ..road.network import Road
from .fragility import DAMAGE_STATES, DamageState, Fragility, HazusClass, state_probabilities
from .hazard import Quake

#: One state for every bridge; or by bridge, a state or its states after each earthquake in turn.
FixedDamage = DamageState | dict[str, DamageState | list[DamageState]]
Damage = Literal["prior"] | FixedDamage


class Shock:
    """What one earthquake may do. Bridges are independent once its shared errors are given."""

    def __init__(self, quake: Quake, step: int, road: Road, classes: Sequence[Fragility]) -> None:
        self.step, self.minute = step, quake.minute
        for key in ("shaking", "shaking_sd"):
            for name in getattr(quake, key).keys() - road.bridges.keys():
                raise SettingError(f"{key}.{name}", unknown("bridge", name, road.bridges))
        weights, errors = quake.possibilities()
        exceedance = np.empty((len(weights), len(classes), 3))
        #: P(at least Hazus's extensive state), (bridges,).
        self.extensive = np.zeros(len(classes))
        for index, (name, bridge) in enumerate(road.bridges.items()):
            own = classes[index]
            known = quake.intensities(name, bridge, road.place_of(bridge), errors, own.measures)
            if lacking := [measure for measure in own.measures if measure not in known]:
                raise SettingError(
                    "",
                    f"bridge {name} (class {bridge.class_}) needs the intensity measure "
                    f"{lacking[0]}, and this earthquake gives only {', '.join(known)}: use a "
                    "ShakeMap grid, give its shaking, or pick a class in that measure",
                )
            if isinstance(own, HazusClass):
                exceedance[:, index] = own.limit_states(known, bridge.hazus_factor)[:, [0, 1, 3]]
            else:
                exceedance[:, index] = own.exceedance(known)
            self.extensive[index] = weights @ own.extensive(known, bridge.hazus_factor)
        #: (bridges, 3)
        self.exceedance: Array = np.tensordot(weights, exceedance, 1)
        self._by_case = exceedance
        self._case_limits = np.cumsum(weights)[:-1]

    def draw(self, members: int, rng: Generator) -> Array:
        """(members, bridges)"""
        if len(self.exceedance) == 1:  # One bridge shares nothing, so its cases fold into one.
            _count_above(self.exceedance, drawn := rng.random((members, 1)))
            return drawn
        exceedance = self._by_case[self._case_limits.searchsorted(rng.random(members))]
        states: Array = (rng.random((members, exceedance.shape[1], 1)) < exceedance) @ np.ones(3)
        return states


@strict_helper
def _count_above(limits: Array, uniforms: Array) -> None:
    """Replace each of `uniforms` (members, 1) by how many of `limits` (1, 3) are above it."""
    first, second, third = limits[0, 0], limits[0, 1], limits[0, 2]
    for m in range(len(uniforms)):
        u = uniforms[m, 0]
        uniforms[m, 0] = int(u < first) + int(u < second) + int(u < third)


def extensive_share(shocks: Sequence[Shock], bridge: int) -> float:
    """The probability that a Hazus bridge's damage is extensive, if it is high after them all."""
    limits = [
        (s.exceedance[bridge, 1], s.extensive[bridge], s.exceedance[bridge, 2]) for s in shocks
    ]
    moderate, extensive, complete = 1 - np.prod(1 - np.reshape(limits, (-1, 3)), axis=0)
    if moderate <= complete:
        return 0.0
    return float(np.clip((extensive - complete) / (moderate - complete), 0, 1))


class Shocks:
    """Damage only adds up: a bridge's state is the worst that any shock so far has given it."""

    def __init__(self, shocks: Sequence[Shock], bridges: Sequence[str]) -> None:
        self._shocks = sorted(shocks, key=lambda shock: shock.step)
        self._steps, self._bridges = [shock.step for shock in self._shocks], bridges

    def past(self, t: int) -> list[Shock]:
        return self._shocks[: bisect_right(self._steps, t)]

    def severe(self) -> Array:
        """Each bridge's chance, after all the shocks, of extensive damage or worse."""
        spared = np.ones(len(self._bridges))
        for shock in self._shocks:
            spared *= 1 - shock.extensive
        return 1 - spared

    def prior(self, t: int) -> Array:
        """Each bridge's state probabilities, (bridges, 4)."""
        spared = np.ones((len(self._bridges), 3))
        for shock in self.past(t):
            spared *= 1 - shock.exceedance
        return state_probabilities(1 - spared)

    def draw(self, t: int, members: int, rng: Generator) -> Array:
        """Fresh states from the prior, (members, bridges)."""
        worst = None
        for shock in self.past(t):
            states = shock.draw(members, rng)
            worst = states if worst is None else np.maximum(worst, states)
        return np.zeros((members, len(self._bridges))) if worst is None else worst

    def carry(self, states: Array, t: int, redraw: float, rng: Generator) -> Array:
        """Lasting states, one step on: new shocks add to them, and a few are drawn afresh."""
        for shock in self.past(t):
            if shock.step == t:
                states = np.maximum(states, shock.draw(len(states), rng))
        return np.where(rng.random(states.shape) < redraw, self.draw(t, len(states), rng), states)

    def transition(self, t: int, redraw: float) -> Array:
        """The law of `carry` for each bridge: (bridges, state before, state after)."""
        spared = np.tile(1 - np.tri(4, 3, -1), (len(self._bridges), 1, 1))
        for shock in self.past(t):
            if shock.step == t:
                spared *= 1 - shock.exceedance[:, None]
        law: Array = (1 - redraw) * state_probabilities(1 - spared) + redraw * self.prior(t)[
            :, None
        ]
        return law

    def schedule(self, damage: FixedDamage) -> Array:
        """Fixed states after 0, 1, ... shocks: (shocks + 1, bridges)."""
        states = np.zeros((len(self._shocks) + 1, len(self._bridges)))
        named = damage if isinstance(damage, Mapping) else dict.fromkeys(self._bridges, damage)
        for name, given in named.items():
            if name not in self._bridges:
                raise SettingError(name, unknown("bridge", name, self._bridges))
            if isinstance(given, list) and len(given) != len(self._shocks):
                raise SettingError(name, f"needs one state, or {len(self._shocks)}: one a quake")
            in_turn = given if isinstance(given, list) else [given]
            states[1:, self._bridges.index(name)] = list(map(DAMAGE_STATES.index, in_turn))
        return states
