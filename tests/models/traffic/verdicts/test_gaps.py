"""The gap's forward filter, against sums over every path and other exact answers."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from filterbench.models.traffic.verdicts import gaps
from filterbench.models.traffic.verdicts.gaps import LOSSES, PHASES, GapReadings
from filterbench.models.traffic.verdicts.parameters import Parameters
from support import rng

P, MINUTES, SHARES, CLEARS = Parameters(), 0.5, len(LOSSES) + 1, 0.04


def readings(slow_before, leaving):
    """Of a gap that 40 vehicles enter in an interval, and that could pass 50."""
    values = [slow_before, 0, 40, leaving, 40, 40, 0, 0, 0, 50, 300, 1, 0, 45]
    return GapReadings(*np.array(values, float)[:, None, None], np.array([[False]]))


def predicted(belief, now, hazard):
    moved = gaps.drifted(gaps.struck(belief, hazard), gaps.share_transition(MINUTES, P), CLEARS)
    return gaps.advanced(moved, gaps.phase_rates(now, MINUTES, False, P), MINUTES)


def transition_matrix(now, hazard):
    """(states, states), written out from the model's statement, one state at a time."""
    shape = (len(PHASES), SHARES)
    strike, drift, phase = np.zeros((3, *shape, *shape))
    changes, rates = gaps.share_transition(MINUTES, P), gaps.phase_rates(now, MINUTES, False, P)
    for a, s in product(PHASES, range(SHARES)):
        for new, chance in enumerate([*hazard[0], 1 - hazard.sum()]):
            strike[a, s, a, min(s, new)] += chance
        if a >= gaps.THIRD_1 and s < len(LOSSES):
            drift[a, s, a, :-1], drift[a, s, gaps.ENGULFED, -1] = changes[s], 1 - changes[s].sum()
        elif s < len(LOSSES):
            drift[a, s, a, s], drift[a, s, a, -1] = 1 - CLEARS, CLEARS
        else:
            drift[a, s, a, s] = 1
        out = {b: np.broadcast_to(r, (1, SHARES))[0, s] for (k, b), r in rates.items() if k == a}
        total = sum(out.values())
        phase[a, s, a, s] = np.exp(-total * MINUTES)
        for b, rate in out.items():
            phase[a, s, b, s] += (1 - np.exp(-total * MINUTES)) * rate / (total or 1)
    return np.linalg.multi_dot(
        [each.reshape(np.prod(shape), -1) for each in (strike, drift, phase)]
    )


def test_the_filter_gives_the_sum_over_all_paths():
    steps, hazard = [readings(0.1, 22), readings(0.8, 17)], np.full((1, len(LOSSES)), 0.01)
    fits = [gaps.likelihood(now, MINUTES, True, False, P) for now in steps]
    belief = first = gaps.first_belief(1)
    for now, fit in zip(steps, fits, strict=True):
        belief = gaps.updated(predicted(belief, now, hazard), fit, now.has_detour)
    one, two = (transition_matrix(n, hazard) * f.ravel() for n, f in zip(steps, fits, strict=True))
    starts = np.flatnonzero(first.ravel())
    paths = first.ravel()[starts, None, None] * one[starts, :, None] * two
    np.testing.assert_allclose(belief.ravel(), paths.sum(axis=(0, 1)) / paths.sum(), atol=1e-10)


def test_no_probability_is_lost_or_made():
    belief = rng().dirichlet(np.ones(len(PHASES) * SHARES)).reshape(len(PHASES), 1, SHARES)
    after = predicted(belief, readings(0, 40), np.full((1, len(LOSSES)), 0.02))
    assert after.sum() == pytest.approx(1)
    assert after.min() >= 0


def test_a_share_drifts_by_its_stated_sd_and_clears_at_its_rate():
    p, middle = Parameters(change_rate=0), len(LOSSES) // 2
    law = gaps.share_transition(5, p)[middle]
    assert law.sum() == pytest.approx(np.exp(-5 * p.clearing_rate))
    assert law @ (LOSSES - LOSSES[middle]) ** 2 / law.sum() == pytest.approx(5 * p.drift**2)


def test_short_steps_of_the_phases_tend_to_the_matrix_exponential():
    rates, share = gaps.phase_rates(readings(0, 20), MINUTES, False, P), 12
    generator = np.zeros((len(PHASES), len(PHASES)))
    for pair, rate in rates.items():
        generator[pair] = np.broadcast_to(rate, (1, SHARES))[0, share]
    belief = np.zeros((len(PHASES), 1, SHARES))
    belief[gaps.FREE] = 1
    for _ in range(500):
        belief = gaps.advanced(belief, rates, 0.004)
    exact = expm(2 * (generator - np.diag(generator.sum(axis=1))))[gaps.FREE]
    np.testing.assert_allclose(belief[:, 0, share], exact, atol=0.003)
