"""The linear model's exact answers, by conditioning the joint normal of all states and readings."""

import numpy as np
from scipy import stats


class JointNormal:
    def __init__(self, form, H, R, readings):
        n, times = len(form.mean), len(readings) + 1
        powers = [np.linalg.matrix_power(form.transition, k) for k in range(times)]
        A = np.block([[powers[abs(t - s)] * (t >= s) for s in range(times)] for t in range(times)])
        shocks = np.kron(np.eye(times), form.noise)
        shocks[:n, :n] = form.covariance
        self.mean, self.P = A[:, :n] @ form.mean, A @ shocks @ A.T
        seen = np.isfinite(readings).ravel()
        self.H, self.y = np.kron(np.eye(times)[1:], H)[seen], readings.ravel()[seen]
        self.S = self.H @ self.P @ self.H.T + np.kron(np.eye(times - 1), R)[np.ix_(seen, seen)]
        self.when, self.n = np.repeat(np.arange(1, times), len(H))[seen], n

    def given(self, last):
        """Means and variances (times, n), given the readings up to step `last`."""
        used = self.when <= last
        PH = self.P @ self.H[used].T
        K = np.linalg.solve(self.S[np.ix_(used, used)], PH.T).T
        mean = self.mean + K @ (self.y - self.H @ self.mean)[used]
        return mean.reshape(-1, self.n), np.diag(self.P - K @ PH.T).reshape(-1, self.n)

    def log_evidence(self):
        return stats.multivariate_normal(self.H @ self.mean, self.S).logpdf(self.y)
