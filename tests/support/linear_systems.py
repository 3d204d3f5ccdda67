"""Random linear-Gaussian systems with every awkward feature, and their answers to 400 digits."""

import decimal
from typing import NamedTuple

import numpy as np

import filterbench as fb
from filterbench.protocols import AffineMaps

_DIFFUSE = 2.0**400


class System(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    model: AffineMaps
    sensors: AffineMaps
    readings: np.ndarray

    def scenario(self):
        model = StatedModel(system=self)
        return fb.Recorded(model, StatedSensors(model), self.readings)


def _some(maps, first, count):
    return AffineMaps(*(m if len(m) == 1 else m[first - 1 : first - 1 + count] for m in maps))


def _normal_draws(covariance, members, rng):
    return rng.multivariate_normal(np.zeros(len(covariance)), covariance, members, "ignore")


class StatedModel(fb.Model):
    system: System

    def prepare(self):
        self.space = fb.StateSpace(fb.Field("x", len(self.system.mean)))

    def initial_moments(self):
        return self.system.mean, self.system.covariance

    def initial(self, members, rng):
        finite = np.nan_to_num(self.system.covariance, posinf=1)
        return self.system.mean + np.sqrt(finite.diagonal()) * rng.normal(
            size=(members, len(finite))
        )

    def affine_maps(self, first, count):
        return _some(self.system.model, first, count)

    def noise_covariance_at(self, t):
        return self.affine_maps(t, 1).noise[0]

    def drift(self, ensemble, t):
        F, c, _ = self.affine_maps(t, 1)
        return ensemble @ F[0].T + c

    def step(self, ensemble, t, rng):
        noise = _normal_draws(self.noise_covariance_at(t), len(ensemble), rng)
        return self.drift(ensemble, t) + noise * (self.noise_covariance_at(t).diagonal() > 0)


class StatedSensors(fb.GaussianObservation):
    def prepare(self):
        self.positions = np.full(self.model.system.readings.shape[1], np.nan)

    def affine_maps(self, first, count):
        return _some(self.model.system.sensors, first, count)

    def predict(self, ensemble, t):
        H, d, _ = self.affine_maps(t, 1)
        return ensemble @ H[0].T + d

    def error_covariance(self, expected, t):
        return self.affine_maps(t, 1).noise[0]


def random_system(seed, n=3, p=3, steps=7, start=1.0, units=0, exact=False, changing=True):
    """With offsets, a singular Q, a repeated sensor, correlated errors and missing readings.

    `start` is the initial variance of all variables but the last, `units` the most binary digits by
    which a unit differs from 1, and `exact` makes R singular. Every matrix holds small multiples of
    powers of two, so that what is singular is exactly so.
    """
    rng, k = np.random.default_rng(seed), steps if changing else 1

    def coarse(*shape):
        return np.round(8 * rng.normal(size=shape)) / 16

    F = np.round(64 * (0.5 * np.eye(n) + coarse(k, n, n) / n**0.5)) / 64
    H, c, d = coarse(k, p, n), coarse(k, n), coarse(k, p)
    A, B = coarse(k, n, max(n - 1 - seed % 2, 0)), coarse(k, p, p) / 2 + np.eye(p)
    H[:, -1] = H[:, 0]
    if exact:
        B[:, 0] = B[:, -1] = B[:, 0] * (seed % 3 > 0)
    x, readings = rng.normal(size=n), np.empty((steps, p))
    for t in range(steps):
        x = F[t % k] @ x + c[t % k] + A[t % k] @ rng.normal(size=A.shape[2])
        readings[t] = H[t % k] @ x + d[t % k] + B[t % k] @ rng.normal(size=p)
    readings[rng.random(readings.shape) < 0.25] = readings[2] = np.nan
    u, v = (2.0 ** rng.integers(-units, units + 1, size) for size in (n, p))
    A, B = A * u[:, None], B * v[:, None]
    return System(
        coarse(n) * u,
        np.diag(np.append(np.full(n - 1, start), 1) * u**2),
        AffineMaps(F * u[:, None] / u, c * u, A @ A.transpose(0, 2, 1)),
        AffineMaps(H * v[:, None] / u, d * v, B @ B.transpose(0, 2, 1)),
        readings * v,
    )


class Answer(NamedTuple):
    #: Means and variances (steps + 1, 2, steps + 1, n), given the readings up to each step.
    given: np.ndarray
    log_evidence: float

    @property
    def filtered(self):
        return np.stack([each[:, t] for t, each in enumerate(self.given)], axis=1)

    @property
    def smoothed(self):
        return self.given[-1]


def exact_answer(system):
    """By conditioning the joint normal of all the states, with a vast variance where diffuse."""
    with decimal.localcontext(prec=400):
        exact = np.vectorize(decimal.Decimal, otypes=[object])
        mean, n = exact(system.mean), len(system.mean)
        P = exact(np.nan_to_num(system.covariance, posinf=_DIFFUSE))
        given, evidence = (
            np.full((len(system.readings) + 1, 2, len(system.readings) + 1, n), np.nan),
            0,
        )

        def appended(maps, t):
            M, offset, noise = (exact(each[0]) for each in _some(maps, t, 1))
            cross = M @ P[-n:]
            joint = np.block([[P, cross.T], [cross, cross[:, -n:] @ M.T + noise]])
            return np.concatenate([mean, M @ mean[-n:] + offset]), joint

        for t in range(len(given)):
            if t:
                mean, P = appended(system.model, t)
                mean, P = appended(system.sensors, t)
                for j, y in enumerate(system.readings[t - 1], (t + 1) * n):
                    if not np.isnan(y) and (S := P[j, j]) > 1e-100:
                        miss, gain = decimal.Decimal(y) - mean[j], P[j] / S
                        mean, P = mean + gain * miss, P - np.outer(gain, P[j])
                        spread = float(S) / (_DIFFUSE if S > _DIFFUSE**0.5 else 1)
                        evidence -= (np.log(2 * np.pi * spread) + float(miss * miss / S)) / 2
                mean, P = mean[: (t + 1) * n], P[: (t + 1) * n, : (t + 1) * n]
            given[t, :, : t + 1] = np.array([mean, P.diagonal()], float).reshape(2, -1, n)
    variances = given[:, 1]
    variances[variances > _DIFFUSE**0.5], variances[variances < 1e-100] = np.inf, 0
    return Answer(given, evidence)


def moments_in(found, ending=""):
    """(2, steps + 1, n), of a result of `estimate`."""
    return np.array([found[f"estimate{ending}"], found[f"estimate_sd{ending}"] ** 2])


def worst_error(found, exact):
    """Of the means and sds (2, steps, n), as a share of the sd or of the variable's usual size."""
    assert (found[1] >= 0).all()
    np.testing.assert_array_equal(np.isinf(found[1]), np.isinf(exact[1]))
    sd, own = (np.sqrt(np.nan_to_num(each[1], posinf=0)) for each in (exact, found))
    scale = np.where(sd > 0, sd, abs(exact[0]).max(axis=0) + sd.max(axis=0))
    return np.max(np.array([abs(found[0] - exact[0]), abs(own - sd)]) / scale)
