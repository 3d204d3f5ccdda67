"""Times one of DAPPER's filters on Lorenz-96: NAME SIZE STEPS SETTINGS. Runs in its environment."""

import json
import sys
import time

import dapper
import dapper.da_methods as methods
import dapper.mods as mods
import dapper.tools.progressbar
import numpy as np
from dapper.mods import Lorenz96
from dapper.tools.localization import nd_Id_localization

name, size, steps, ours = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), json.loads(sys.argv[4])
dapper.rc.comps.error_only = True
dapper.tools.progressbar.disable_progbar = True
dapper.set_seed(1)

centre = np.random.default_rng(0).normal(2, 1, size)
for _ in range(400):
    centre = Lorenz96.step(centre, 0, 0.05)
localizer = nd_Id_localization((size,), (2,))
sensors = mods.Operator(**mods.partial_Id_Obs(size, np.arange(size)), noise=1, localizer=localizer)
problem = mods.HiddenMarkovModel(
    mods.Operator(M=size, model=Lorenz96.step, noise=0),
    sensors,
    mods.Chronology(0.05, dko=1, Ko=steps - 1, BurnIn=0.05 * min(400, steps // 2)),
    mods.GaussRV(mu=centre, C=0.001),
)
shared = {"N": ours["members"], "infl": ours["inflation"], "rot": ours["rotate"]}
if name in ("enkf", "sqrt_enkf"):
    method = methods.EnKF("PertObs" if name == "enkf" else "Sqrt", **shared)
else:
    kind = methods.LETKF if name == "letkf" else methods.SL_EAKF
    method = kind(loc_rad=ours["half_width"] / 1.82, **shared)

truth, readings = problem.simulate()
best = np.inf
for _ in range(3 if size < 1000 else 1):
    began = time.process_time()
    method.assimilate(problem, truth, readings)
    best = min(best, time.process_time() - began)
method.stats.average_in_time()
print(best / steps, method.avrgs.err.rms.a.val)
