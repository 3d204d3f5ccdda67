"""Times the bootstrap filter of `particles` on the scalar linear model: PARTICLES STEPS."""

import json
import sys
import time

import particles
from particles import collectors, kalman, state_space_models

count, steps = map(int, sys.argv[1:])
model = kalman.LinearGauss(rho=0.95, sigmaX=0.5, sigmaY=1.0, sigma0=1.0)
_, readings = model.simulate(steps)
for _ in sys.stdin:
    bootstrap = state_space_models.Bootstrap(ssm=model, data=readings)
    run = particles.SMC(fk=bootstrap, N=count, collect=[collectors.Moments()])
    began = time.process_time()
    run.run()
    print(json.dumps({"seconds": time.process_time() - began}), flush=True)
