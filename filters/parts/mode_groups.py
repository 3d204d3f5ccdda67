"""The parts of `mm_enkf`: an ensemble as one group of members for each mode.

`SitePartition` divides the state into one region for each site. `ModeGroups` mixes, steps and
analyses the groups, region by region.
"""

from collections.abc import Callable, Mapping
from typing import TypeVar, cast

import numpy as np
from numpy.random import SFC64, Generator

from filterbench.core.belief import Belief
from filterbench.core.geometry import Geometry, is_placed
from filterbench.core.protocols import Switching
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import helper
from filterbench.numerics.threads import in_blocks, side_by_side
from filterbench.plugins.isolation import is_stateless

from .ensemble_kalman import EnsembleKalmanFilter

_WIDENINGS = 24
_VALUES_IN_A_BLOCK = 150_000


class SitePartition:
    """Assigns each column and sensor to its nearest site, whose region it is then in.

    The columns on a border, and the model's parameters, are `shared`. There all of a site's
    hypotheses hold the same values, so that its neighbours depend only on its posterior.
    """

    def __init__(self, model: Switching, sensors: Array) -> None:
        space = model.space
        modes, moving = space[model.mode_field], np.arange(space.size)[space.updated]
        sites, places, reach = space.positions[modes], space.positions[moving], model.reach()
        is_shared = np.ones(space.size, bool)
        self.of_column = nearest(space.geometry, space.positions, sites, reach)
        self.of_sensor = nearest(space.geometry, sensors, sites, reach)
        i, j, _ = space.geometry.pairs(places, places, reach * (1 + 1e-9))
        is_shared[moving] = False
        is_shared[moving[i[self.of_column[moving[i]] != self.of_column[moving[j]]]]] = True
        self.of_column[modes], is_shared[modes] = np.arange(len(sites)), False
        self.shared = np.flatnonzero(is_shared)


def nearest(geometry: Geometry, positions: Array, sites: Array, radius: float) -> Indices:
    """Each position's nearest site; the first site for what no site can reach."""
    found, open_ = np.zeros(len(positions), np.int64), np.flatnonzero(is_placed(positions))
    for _ in range(_WIDENINGS if len(sites) > 1 else 0):
        i, j, distance = geometry.pairs(positions[open_], sites, radius)
        order = np.lexsort((distance, i))
        placed, first = np.unique(i[order], return_index=True)
        found[open_[placed]] = j[order[first]]
        open_, radius = np.delete(open_, placed), 4 * radius
        if not len(open_):
            break
    return found


def choose(probabilities: Array, uniforms: Array) -> Indices:
    """Modes (..., rows, sites), from `probabilities` (..., sites, modes) and (rows, sites)."""
    limits = np.ascontiguousarray(probabilities.cumsum(axis=-1)[..., :-1].mT)
    modes = np.zeros((*limits.shape[:-2], *uniforms.shape), np.int64)
    for each in np.ndindex(limits.shape[:-2]):
        _count_passed(limits[each], np.ascontiguousarray(uniforms), modes[each])
    return modes


@helper
def _count_passed(limits: Array, uniforms: Array, modes: Indices) -> None:
    for limit in range(len(limits)):
        for row in range(len(uniforms)):
            for site in range(limits.shape[1]):
                modes[row, site] += uniforms[row, site] >= limits[limit, site]


def compose(hypotheses: Array, choices: Indices, site_of: Indices) -> Array:
    """Rows that take each region from the hypothesis chosen for it: (rows, size).

    `hypotheses` is (modes, n, size) and `choices` (rows, sites). Row r is made of member r mod n.
    The members are last in the memory of the result, and best so in that of the hypotheses.
    """
    by_column, (_, n, size) = np.ascontiguousarray(hypotheses.mT, float), hypotheses.shape
    # Where each site's rows find their values of the first column.
    sources = np.ascontiguousarray(choices.T * (size * n) + np.arange(len(choices)) % n, np.uintp)
    columns = np.empty((size, len(choices)))

    def gather(some: slice) -> None:
        _gather(by_column.ravel()[some.start * n :], n, sources, site_of[some], columns[some])

    in_blocks(gather, size, max(1, _VALUES_IN_A_BLOCK // len(choices)))
    return columns.T


@helper
def _gather(values: Array, n: int, sources: Indices, site_of: Indices, columns: Array) -> None:
    for column, site in enumerate(site_of):
        start = np.uint64(column * n)
        for row in range(columns.shape[1]):
            columns[column, row] = values[start + sources[site, row]]


_THREADS_FROM = 50_000  # Values in a group. For fewer, starting a thread costs more than it saves.

Value = TypeVar("Value")
#: From a group, its predicted readings and its generator, to its analysis and each present
#: reading's log density.
Analysis = Callable[[Array, Array, Generator], tuple[Array, Array]]


class ModeGroups:
    """The groups through one cycle. They share their random numbers, and run side by side.

    In the region of each site, group g is the state given that this site is in mode g.
    """

    def __init__(
        self, method: EnsembleKalmanFilter, partition: SitePartition, belief: Belief, rng: Generator
    ) -> None:
        self._method, self._partition, self.memory = method, partition, belief.memory
        self._switching = cast(Switching, method.model)
        if "hypotheses" not in self.memory:
            self.memory = {**self.memory, **self._split(belief.ensemble, rng)}
        #: Of each mode at each site after the last cycle, (sites, modes).
        self.probabilities = self.memory["mode_probabilities"]
        #: (modes, members of a group, size)
        self._groups = self.memory["hypotheses"]

    def _split(self, ensemble: Array, rng: Generator) -> dict[str, Array]:
        """One group's worth of the members, about the mean of them all, for every mode."""
        model, (sites, modes) = self._method.model, self._switching.mode_prior(0).shape
        n, columns = len(ensemble) // modes, model.space.updated
        ensemble = model.space.wrapping.gathered(ensemble)
        group = ensemble[:n].copy()
        group[:, columns] += ensemble[:, columns].mean(axis=0) - group[:, columns].mean(axis=0)
        # Fixed strata pick each row's modes, so that a row changes only as the probabilities do.
        strata = [np.tile((np.arange(k)[:, None] + 0.5) / k, sites) for k in (n, n * modes)]
        return {
            "hypotheses": np.array([model.constrain(group)] * modes),
            "mode_probabilities": np.eye(modes)[[0] * sites],
            "member_strata": rng.permuted(strata[0], axis=0),
            "row_strata": rng.permuted(strata[1], axis=0),
        }

    def mix_and_step(self, joint: Array, t: int, rng: Generator) -> None:
        """Draw each group from the last ones by `joint` (sites, modes before, now), and step it."""
        # A mode that is impossible at a site follows the likeliest one there.
        joint = np.where(joint.sum(axis=1, keepdims=True) > 0, joint, self.probabilities[..., None])
        shares = (joint / joint.sum(axis=1, keepdims=True)).transpose(2, 0, 1)
        origins = choose(shares, (self.memory["member_strata"] + rng.random(len(joint))) % 1)
        method, before, seed = self._method, self._groups, rng.integers(2**63)
        self._streams = [Generator(SFC64(seed)) for _ in before]
        self._groups = groups = np.empty(before.mT.shape).mT  # Each is in Fortran order.

        def step(mode: int) -> tuple[Array, Indices]:
            group = compose(before, origins[mode], self._partition.of_column)
            group[:, method.model.space[self._switching.mode_field]] = mode
            groups[mode], failed = method._stepped(group, t, self._streams[mode])
            return method.observation.predict(groups[mode], t), failed

        predicted, failed = zip(*self._of_each_mode(step), strict=True)
        self._predicted = np.array([each.T for each in predicted]).mT
        self._failed = np.concatenate(failed)

    def mixture(self, probabilities: Array) -> tuple[Array, Indices, Array]:
        """The forecast over all modes, the members that failed, and the predicted readings."""
        own, modes = self._partition, choose(probabilities, self.memory["row_strata"])
        forecast = compose(self._groups, modes, own.of_column)
        return forecast, self._failed, compose(self._predicted, modes, own.of_sensor)

    def analyse(self, analysis: Analysis, present: Indices) -> Array:
        """Analyse each group. Gives the log likelihood of each site's readings, (sites, modes)."""
        sites = self._partition.of_sensor[present]

        def analyse(mode: int) -> Array:
            given = self._groups[mode], self._predicted[mode], self._streams[mode]
            self._groups[mode], densities = analysis(*given)
            return np.bincount(sites, densities, len(self.probabilities))

        return np.transpose(self._of_each_mode(analyse))

    def belief(self, probabilities: Array, memory: Mapping[str, Array]) -> Belief:
        """The mixture by these probabilities, with the groups in its memory."""
        own, groups = self._partition, self._groups
        modes = choose(probabilities, memory["member_strata"])
        shared = groups.mT.take(own.shared, axis=1).mT
        groups.mT[:, own.shared] = compose(shared, modes, own.of_column[own.shared]).T
        ensemble = compose(groups, choose(probabilities, memory["row_strata"]), own.of_column)
        memory = {**memory, "hypotheses": groups, "mode_probabilities": probabilities}
        return Belief(ensemble, memory=memory)

    def _of_each_mode(self, work: Callable[[int], Value]) -> list[Value]:
        """Side by side, if the groups are large and threads may share all that they call."""
        method, modes = self._method, range(len(self._groups))
        parts = method, method.model, method.observation, method.observation.error_law
        if self._groups[0].size < _THREADS_FROM or not all(map(is_stateless, parts)):
            return [work(mode) for mode in modes]
        return side_by_side(work, modes)
