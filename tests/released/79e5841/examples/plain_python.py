"""A comparison with no Hydra and no config files."""

import numpy as np

import filterbench as fb
from filterbench.filters import LETKF, EnKF
from filterbench.models import DirectSensors, Lorenz96

model = Lorenz96(size=60)
scenario = fb.Twin(model, DirectSensors(model, sigma=1.0), steps=600, burn_in=200)
filters = {
    "EnKF, 60 members": EnKF(members=60, inflation=1.06),
    "LETKF, 8 members": LETKF(members=8, inflation=1.04, half_width=7, rotate=True),
}
results = fb.compare(scenario, filters, runs=5)
print(np.exp(np.log(results.beeq).mean("run")).to_series())
