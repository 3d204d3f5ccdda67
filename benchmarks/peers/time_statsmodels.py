"""Times statsmodels on the system in a file, and leaves its answer beside it: FILE filter|smooth.

The file is read again for each run.
"""

import json
import os
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from statsmodels.tsa.statespace import initialization, kalman_smoother

path, task = sys.argv[1:]


def built(given):
    """Its first state is our step 0, which has no reading, and its time is the last axis."""
    readings, n = given["readings"], len(given["mean"])
    model = kalman_smoother.KalmanSmoother(
        readings.shape[1], n, n, **json.loads(str(given["options"]))
    )
    model.bind(np.vstack([np.full_like(readings[:1], np.nan), readings]))
    model["selection"] = np.eye(n)
    for name in (
        "transition",
        "state_intercept",
        "state_cov",
        "design",
        "obs_intercept",
        "obs_cov",
    ):
        values = given[name]
        if len(values) > 1:
            is_step = name.startswith(("transition", "state"))
            values = np.concatenate([values, values[-1:]] if is_step else [values[:1], values])
        model[name] = np.moveaxis(values, 0, -1).copy("F")
    start = initialization.Initialization(n)
    for i, variance in enumerate(given["covariance"].diagonal()):
        known = {"stationary_cov": [[variance]], "constant": given["mean"][i : i + 1]}
        start.set(i, "diffuse") if np.isinf(variance) else start.set(i, "known", **known)
    model.initialize(start)
    # Only what we give too.
    model.smoother_output = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
    return model


for _ in sys.stdin:
    model = built(np.load(path))
    began = time.process_time()
    found = model.smooth() if task == "smooth" else model.filter()
    seconds = time.process_time() - began
    answer = {"filtered": [found.filtered_state.T, found.filtered_state_cov.diagonal()]}
    if task == "smooth":
        answer["smoothed"] = [found.smoothed_state.T, found.smoothed_state_cov.diagonal()]
    np.savez(f"{path}.answer", log_evidence=found.llf_obs.sum(), **answer)
    print(json.dumps({"seconds": seconds}), flush=True)
