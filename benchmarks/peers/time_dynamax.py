"""Times dynamax on the pendulum, in float64 and compiled: FILE ekf|ukf."""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from dynamax import nonlinear_gaussian_ssm as ssm

jax.config.update("jax_enable_x64", True)
path, name = sys.argv[1:]
given = dict(np.load(path))
dt, gravity = given["constants"].tolist()
# Its first state is our step 1, so it starts from our first forecast.
parameters = ssm.ParamsNLGSSM(
    initial_mean=jnp.array(given["mean"]),
    initial_covariance=jnp.array(given["covariance"]),
    dynamics_function=lambda x: jnp.array([x[0] + dt * x[1], x[1] - dt * gravity * jnp.sin(x[0])]),
    dynamics_covariance=jnp.array(given["Q"]),
    emission_function=lambda x: jnp.sin(x[:1]),
    emission_covariance=jnp.array(given["R"]),
)


@jax.jit
def run(readings):
    if name == "ekf":
        found = ssm.extended_kalman_filter(parameters, readings)
    else:
        found = ssm.unscented_kalman_filter(parameters, readings, ssm.UKFHyperParams(1.0, 2.0, 0.0))
    return found.filtered_means, found.filtered_covariances, found.marginal_loglik


readings = jnp.array(given["readings"])
for _ in sys.stdin:
    began = time.process_time()
    means = jax.block_until_ready(run(readings))[0]
    print(json.dumps({"seconds": time.process_time() - began, "means": means.tolist()}), flush=True)
