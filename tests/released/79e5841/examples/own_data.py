"""Your own function and arrays, to a ranked report in results/pendulum."""

import numpy as np

import filterbench as fb
from filterbench.filters import EKF, UKF, BootstrapPF, EnKF

angles = np.cos(np.arange(1, 201) / 10.7) + np.random.default_rng(0).normal(0, 0.1, 200)


def swing(x):
    speed = x[1] - 0.1 * np.sin(x[0])
    return x[0] + 0.1 * speed, speed


model = fb.FunctionModel(swing, initial=([1, 0], 0.1), noise=1e-3)
sensor = fb.FunctionObservation(model, lambda x: x[0], noise=0.1**2)
filters = [EKF(), UKF(), EnKF(members=30), BootstrapPF(members=100)]
print(fb.compare(fb.Recorded(model, sensor, angles), filters, runs=5, out="results/pendulum"))
