"""Times `particles`.

`filter PARTICLES STEPS` is its bootstrap filter on the scalar linear model, and
`pmmh PARTICLES STEPS ITERATIONS` its PMMH on stochastic volatility.
"""

import json
import sys
import time

import numpy as np
import particles
from particles import collectors, distributions, kalman, mcmc, state_space_models


def bootstrap(count, steps):
    model = kalman.LinearGauss(rho=0.95, sigmaX=0.5, sigmaY=1.0, sigma0=1.0)
    _, readings = model.simulate(steps)
    while True:
        method = state_space_models.Bootstrap(ssm=model, data=readings)
        yield particles.SMC(fk=method, N=count, collect=[collectors.Moments()])


def pmmh(count, steps, iterations):
    _, readings = state_space_models.StochVol().simulate(steps)
    prior = distributions.StructDist(
        {
            "mu": distributions.Normal(scale=2),
            "rho": distributions.Uniform(0, 1),
            "sigma": distributions.Uniform(0, 1),
        }
    )
    start = np.array([(-1.02, 0.9702, 0.178)], prior.dtype)
    # Steps so short that no proposal leaves the prior, which would spare it a filter's run.
    settings = {"theta0": start, "adaptive": False, "rw_cov": 1e-8 * np.eye(3)}
    while True:
        yield mcmc.PMMH(
            ssm_cls=state_space_models.StochVol,
            prior=prior,
            data=readings,
            Nx=count,
            niter=iterations,
            **settings,
        )


runs = {"filter": bootstrap, "pmmh": pmmh}[sys.argv[1]](*map(int, sys.argv[2:]))
for _, run in zip(sys.stdin, runs, strict=False):
    began = time.process_time()
    run.run()
    print(json.dumps({"seconds": time.process_time() - began}), flush=True)
