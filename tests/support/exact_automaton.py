"""The automaton's exact recursion, by listing every road. A road is ((cell, speed), ...)."""

import itertools
import math
from collections import defaultdict

import numpy as np
from scipy.stats import multivariate_normal


def successors(road, model):
    """Each next road, with its probability."""
    L, p, options = model.cells, model.slowdown, []
    if not model.ring:
        room = min(model.top_speed, road[0][0] if road else L)
        entering = [((cell, cell + 1), model.entry / room) for cell in range(room)]
        options.append([*entering, (None, 1 - model.entry if room else 1)])
    for k, (cell, speed) in enumerate(road):
        leader = road[k + 1][0] if k + 1 < len(road) else road[0][0] + L if model.ring else math.inf
        own = []
        for slowed, chance in ((0, 1 - p), (1, p)):
            v = max(0, min(speed + 1, leader - cell - 1, model.top_speed) - slowed)
            if model.ring or cell + v < L:
                own.append((((cell + v) % L, v), chance))
            else:
                own += [(None, chance * model.exit), ((L - 1, 0), chance * (1 - model.exit))]
        options.append(own)
    found = defaultdict(float)
    for choice in itertools.product(*options):
        found[tuple(sorted(car for car, _ in choice if car))] += math.prod(q for _, q in choice)
    return found


def as_state(road, model):
    state = np.zeros(model.space.size)
    state[model.space["slowdown"]] = model.slowdown
    for cell, speed in road:
        state[[cell, model.cells + cell]] = 1, speed
    return state


def update(belief, reading, model, columns, R):
    """The next belief {road: probability}, and the reading's density."""
    ahead, seen = defaultdict(float), np.isfinite(reading)
    for road, weight in belief.items():
        for following, chance in successors(road, model).items():
            ahead[following] += weight * chance
    weights = np.array(list(ahead.values()))
    if seen.any():
        expected = np.array([as_state(road, model)[columns] for road in ahead])
        weights *= multivariate_normal(reading[seen], R[np.ix_(seen, seen)]).pdf(expected[:, seen])
    return dict(zip(ahead, weights / weights.sum(), strict=True)), weights.sum()


def forward(model, readings, columns, R):
    """The occupancy probabilities after each reading, and the log evidence."""
    starts = list(itertools.combinations(range(model.cells), model.vehicles))
    belief = {tuple((cell, 0) for cell in cells): 1 / len(starts) for cells in starts}
    occupancy, evidence = [], 0
    for reading in readings:
        belief, density = update(belief, reading, model, columns, R)
        occupancy.append(
            sum(w * as_state(road, model)[: model.cells] for road, w in belief.items())
        )
        evidence += np.log(density)
    return np.array(occupancy), evidence
