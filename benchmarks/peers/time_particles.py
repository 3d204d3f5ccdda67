"""Times the bootstrap filter of `particles` on the scalar linear model: PARTICLES STEPS."""

import sys
import time

import numpy as np
import particles
from particles import collectors, kalman, state_space_models

count, steps = map(int, sys.argv[1:])
model = kalman.LinearGauss(rho=0.95, sigmaX=0.5, sigmaY=1.0, sigma0=1.0)
truth, readings = model.simulate(steps)
best = np.inf
for _ in range(4):  # The first one compiles.
    bootstrap = state_space_models.Bootstrap(ssm=model, data=readings)
    run = particles.SMC(fk=bootstrap, N=count, collect=[collectors.Moments()])
    began = time.process_time()
    run.run()
    best = min(best, time.process_time() - began)
errors = [each["mean"] for each in run.summaries.moments] - np.ravel(truth)
print(best / steps, abs(errors).mean())
