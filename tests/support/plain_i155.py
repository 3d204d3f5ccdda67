"""The I-155 experiment in plain NumPy, from the equations of the paper alone."""

import numpy as np
from scipy.stats import norm, truncnorm

HOURS = 15 / 3600
COUNTS = [1, 39, 4, 31, 1]  # A ghost cell, the three links, a ghost cell.
STRETCH = np.repeat(range(5), COUNTS)
DX = np.repeat([19.7 / 39, 2.2 / 4, 15.6 / 31], COUNTS[1:4])
SENSORS = np.searchsorted(np.cumsum(DX), np.array([0, 4, 8, 12, 16, 21.9, 25.9, 29.9, 33.9]) + 1e-9)
NOMINAL = np.array([110.0, 4000.0, 250.0])[:, None, None]
FACTORS = np.array([1, 0.75, 0.5, 0])


def godunov(rho, speed, capacity, jam, factor, noise, dx=DX, hours=HOURS):
    """The road's next densities. Arrays are (members, cells), with a ghost cell at each end."""
    top, critical = factor * capacity, factor * capacity / speed
    wave = capacity / (jam - capacity / speed)
    free = rho <= critical
    sending = np.where(free, rho * speed + 50 * noise[0], top + 100 * noise[0])
    receiving = np.where(free, top + 100 * noise[1], wave * (factor * jam - rho) + 150 * noise[1])
    sending[:, 1:-1] = np.minimum(sending[:, 1:-1], rho[:, 1:-1] * dx / hours)
    receiving[:, 1:-1] = np.minimum(receiving[:, 1:-1], (jam - rho)[:, 1:-1] * dx / hours)
    is_open = factor > 0
    flux = np.maximum(np.minimum((sending * is_open)[:, :-1], (receiving * is_open)[:, 1:]), 0)
    return rho[:, 1:-1] + hours / dx * (flux[:, :-1] - flux[:, 1:])


def truth(state):
    rho = np.concatenate([[40], np.full(74, 30.0), [20]])[None]
    history = [rho[0, 1:-1].copy()]
    for t in range(1, 161):
        factor = np.where((STRETCH == 2) & (t > 40), FACTORS[state], 1)[None]
        rho[:, 1:-1] = godunov(rho, *NOMINAL, factor, (0, 0))
        history.append(rho[0, 1:-1].copy())
    return np.array(history)


def damage_factors(magnitude, members, rng):
    m, r = rng.normal(magnitude, 0.3, members), rng.normal(15, 3, members)
    ln_pga = -3.512 + 0.904 * m - 1.328 * np.log(np.hypot(r, 0.149 * np.exp(0.647 * m)))
    exceeded = norm.cdf((ln_pga[:, None] - np.log([0.18, 0.31, 0.5])) / 0.55)
    return FACTORS[(rng.random((members, 1)) < exceeded).sum(axis=1)]


def estimate(magnitude, readings, rng, members=200):
    """The ensemble mean, (161, 74). With no magnitude there is no earthquake input; with no
    readings it is the open loop."""
    scatter = np.clip(rng.standard_normal((3, members, 5)), -3, 3)
    diagram = (NOMINAL * (1 + np.array([0.03, 0.05, 0.05])[:, None, None] * scatter))[..., STRETCH]
    mean, sd = np.repeat([30, 10, 10], [1, 74, 1]), np.repeat([10, 20, 10], [1, 74, 1])
    rho = truncnorm.rvs(-mean / sd, (125 - mean) / sd, mean, sd, (members, 76), random_state=rng)
    factor, means = np.ones_like(rho), [np.full(74, 10.0)]
    for t in range(1, 161):
        if magnitude and t > 40:
            factor[:, STRETCH == 2] = damage_factors(magnitude, members, rng)[:, None]
        road = godunov(rho, *diagram, factor, rng.standard_normal((2, members, 76)))
        if readings is not None:
            A = road - road.mean(axis=0)
            Y = A[:, SENSORS]
            gain = np.linalg.solve(Y.T @ Y + (members - 1) * 100 * np.eye(9), Y.T @ A)
            road += (readings[t] + rng.normal(0, 10, Y.shape) - road[:, SENSORS]) @ gain
            road = np.clip(road, 0, diagram[2][:, 1:-1])
        rho[:, 1:-1] = road
        rho[:, [0, -1]] = np.maximum([30, 10] * rng.normal(1, 0.25, (members, 2)), 0)
        means.append(road.mean(axis=0))
    return np.array(means)


def table7_row(state, runs, rng):
    """BEEQ of the filter without the input, the open loop with it, and the filter with it."""
    true, magnitude, ratios = truth(state), 5.5 + state, []
    for _ in range(runs):
        readings = true[:, SENSORS] + rng.normal(0, 10, (161, 9))
        inputs = [(None, None), (None, readings), (magnitude, None), (magnitude, readings)]
        errors = np.array([np.linalg.norm(estimate(*each, rng) - true) for each in inputs])
        ratios.append(errors[1:] / errors[0])
    return np.exp(np.log(ratios).mean(axis=0))
