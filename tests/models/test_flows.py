"""The chaotic models, against other integrators, conservation laws and published exponents."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import filterbench as fb
from filterbench.models import (
    KuramotoSivashinsky,
    Lorenz63,
    Lorenz96,
    Lorenz96Truncated,
    Lorenz96TwoScale,
)
from support import rng


def ring(x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x


def lorenz63(m, state):
    x, y, z = state
    return [m.sigma * (y - x), m.rho * x - y - x * z, x * y - m.beta * z]


def two_scale(m, state):
    U, V = state[: m.size], state[m.size :]
    h, b, c = m.coupling, m.amplitude_ratio, m.time_ratio
    slow = ring(U) + m.forcing - h * c / b * V.reshape(m.size, -1).sum(axis=1)
    fast = c * b * np.roll(V, -1) * (np.roll(V, 1) - np.roll(V, -2)) - c * V
    return np.append(slow, fast + h * c / b * U[np.arange(len(V)) // m.fast])


def truncated(m, U):
    drag = 0.262 + 1.45 * U - 0.0121 * U**2 - 0.00713 * U**3 + 0.000296 * U**4
    return ring(U) + m.forcing - drag


def kuramoto(m, u):
    waves = np.fft.fftfreq(m.size, 1 / m.size)
    ik = np.where(2 * abs(waves) == m.size, 0, 2j * np.pi * waves / m.length)

    def derivative(values, order):
        return np.fft.ifft(ik**order * np.fft.fft(values)).real

    return -derivative(u**2 / 2, 1) - derivative(u, 2) - derivative(u, 4)


OTHER_SCALES = {"size": 5, "fast": 3, "coupling": 0.7, "amplitude_ratio": 6, "time_ratio": 4}
#: The model, its settings, its equation, and a step short enough to show the order.
CASES = [
    (Lorenz63, {}, lorenz63, 0.002),
    (Lorenz63, {"sigma": 16, "rho": 45.92, "beta": 4}, lorenz63, 0.001),
    (Lorenz96, {"size": 7, "forcing": 10}, lambda m, x: ring(x) + 10, 0.005),
    (Lorenz96TwoScale, {}, two_scale, 0.0005),
    (Lorenz96TwoScale, OTHER_SCALES, two_scale, 0.002),
    (Lorenz96TwoScale, {"size": 4, "fast": 1}, two_scale, 0.001),
    (Lorenz96Truncated, {}, truncated, 0.002),
    (KuramotoSivashinsky, {}, kuramoto, 0.01),
    (KuramotoSivashinsky, {"size": 27, "length": 22}, kuramoto, 0.01),
]


def on_attractor(model, members=1, cycles=60):
    states = model.initial(members, rng())
    for t in range(cycles):
        states = model.drift(states, t)
    return states


@pytest.mark.parametrize(("cls", "settings", "slope", "dt"), CASES)
def test_it_converges_to_scipys_solution_at_fourth_order(cls, settings, slope, dt):
    model = cls(**settings)
    starts = on_attractor(model, 2)
    exact = [
        solve_ivp(
            lambda _, x: slope(model, x), (0, 20 * dt), start, "DOP853", rtol=1e-13, atol=1e-14
        ).y[:, -1]
        for start in starts
    ]
    coarse, fine = (
        np.linalg.norm(cls(**settings, dt=dt / k, substeps=20 * k).drift(starts, 1) - exact)
        for k in (1, 2)
    )
    assert fine < 1e-6 * np.linalg.norm(exact)
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3)


def test_without_forcing_only_the_damping_takes_energy():
    """Advection and coupling conserve the sum of squares, so with c = 1 it falls as exp(-2 t)."""
    for model in (
        Lorenz96(forcing=0, dt=0.001, substeps=500),
        Lorenz96TwoScale(forcing=0, time_ratio=1, amplitude_ratio=2, dt=0.001, substeps=500),
        Lorenz96Truncated(forcing=0, closure=[], dt=0.001, substeps=500),
    ):
        before = rng().normal(0, 2, (3, model.space.size))
        kept = (model.drift(before, 1) ** 2).sum(axis=1) / (before**2).sum(axis=1)
        np.testing.assert_allclose(kept, np.exp(-1), rtol=1e-8)


@pytest.mark.parametrize("size", [128, 101])
def test_kuramoto_sivashinsky_keeps_its_mean_and_small_waves_grow_as_in_theory(size):
    model = KuramotoSivashinsky(size=size, substeps=40)
    before = model.initial(2, rng()) + 0.3
    np.testing.assert_allclose(model.drift(before, 1).mean(axis=1), before.mean(axis=1), atol=1e-12)
    k = np.array([[3], [11], [17]]) / 16
    waves = 1e-9 * np.sin(k * np.arange(size) * 32 * np.pi / size)
    np.testing.assert_allclose(
        model.drift(waves, 1), waves * np.exp(20 * (k**2 - k**4)), atol=1e-13
    )


def lyapunov_exponents(model, count, cycles, tangent):
    """Benettin's method: directions follow the tangent, and are made orthonormal in each cycle."""
    state, logs = on_attractor(model), []
    directions = np.linalg.qr(rng().normal(size=(model.space.size, count)))[0].T
    for t in range(cycles):
        Q, R = np.linalg.qr(tangent(state[0], directions, t).T)
        state, directions = model.drift(state, t), Q.T
        logs.append(np.log(abs(np.diag(R))))
    return np.mean(logs[cycles // 20 :], axis=0) / (model.dt * model.substeps)


def test_the_lyapunov_exponents_of_lorenz63():
    model = Lorenz63()
    exponents = lyapunov_exponents(model, 3, 4000, model.tangent)
    assert exponents[:2] == pytest.approx([0.906, 0], abs=0.02)
    assert exponents.sum() == pytest.approx(-(10 + 1 + 8 / 3), abs=0.001)


def test_the_lyapunov_exponents_of_lorenz96():
    model = Lorenz96(substeps=5)
    exponents = lyapunov_exponents(model, 40, 3000, model.tangent)
    assert exponents[0] == pytest.approx(1.69, abs=0.08)
    # Thirteen are positive, and the next is that along the flow.
    assert exponents[12] > 0
    assert exponents[13] == pytest.approx(0, abs=0.02)
    assert exponents[14] < -0.04
    assert exponents.sum() == pytest.approx(-40, abs=0.05)


@pytest.mark.slow
def test_the_largest_lyapunov_exponent_of_kuramoto_sivashinsky():
    model = KuramotoSivashinsky(substeps=20)

    def tangent(state, directions, t):
        base, nudged = model.drift(np.vstack([state, state + 1e-7 * directions]), t)
        return (nudged - base)[None] / 1e-7

    assert lyapunov_exponents(model, 1, 500, tangent) == pytest.approx([0.09], abs=0.015)


@pytest.mark.parametrize(
    "cls", [Lorenz63, Lorenz96, Lorenz96TwoScale, Lorenz96Truncated, KuramotoSivashinsky]
)
def test_noise_is_added_once_a_cycle(cls):
    model = cls(noise_sd=0.2, substeps=3)
    states = model.initial(1500 // model.space.size + 1, rng())
    assert (model.step(states, 1, rng(1)) - model.drift(states, 1)).std() == pytest.approx(
        0.2, 0.06
    )


def test_the_truncated_models_truth_is_the_slow_part_of_the_whole():
    whole, slow = (
        fb.load_scenario(name, "steps=5", "model.size=6", f"{key}.fast=4").trial(0, 0)
        for name, key in (
            ("lorenz96_two_scale", "model"),
            ("lorenz96_two_scale_truncated", "truth"),
        )
    )
    assert (whole.truth.shape, whole.readings.shape) == ((6, 30), (5, 6))
    np.testing.assert_array_equal(slow.truth, whole.truth[:, :6])
    np.testing.assert_array_equal(slow.readings, whole.readings)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("kuramoto_sivashinsky model.size=16", "must be at least 61 for a length of 100.5"),
        ("kuramoto_sivashinsky model.size=61", "the spin-up blew up"),
        ("kuramoto_sivashinsky model.dt=1e6", "the truth itself blew up"),
        ("lorenz63 model.substeps=0", "model.substeps"),
        ("lorenz63 model.dt=1", "the truth itself blew up"),
        ("lorenz96_two_scale model.amplitude_ratio=0", "model.amplitude_ratio"),
        ("lorenz96_two_scale_truncated truth.size=9", "has 9 slow variables and the model 8"),
    ],
)
def test_absurd_settings_are_named(words, message):
    with pytest.raises(fb.InputError, match=message), np.errstate(all="ignore"):
        fb.load_scenario(*words.split(), "steps=5").trial(0, 0)


@pytest.mark.parametrize("cls", [Lorenz63, Lorenz96TwoScale, KuramotoSivashinsky])
def test_an_ensemble_of_another_width_is_refused(cls):
    with pytest.raises(fb.InputError, match=r"must be \(members, \d+\), not \(5, 2\)"):
        cls().drift(np.zeros((5, 2)), 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "name", "listed"),
    [
        ("lorenz63", "sqrt_enkf", 0.60),
        ("lorenz63", "climatology", 7.6),
        ("lorenz96_laplace", "letkf", 0.44),
        ("lorenz96_two_scale", "enkf_n", 0.27),
        ("kuramoto_sivashinsky", "sqrt_enkf", 0.115),
    ],
)
def test_a_bare_pair_reaches_dappers_score(scenario, name, listed):
    result = fb.compare(fb.load_scenario(scenario), [fb.load_filter(name, scenario)], runs=3)
    assert result.rmse_analysis.mean().item() == pytest.approx(listed, rel=0.1)
