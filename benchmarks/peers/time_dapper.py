"""Times one of DAPPER's filters on our truth and readings: ARRAYS CASE. Runs in its environment.

ARRAYS is a file with the `truth` (steps + 1, n), the `readings` and their `columns` (steps, p), and
a sample of first `states`. CASE is JSON, as `benchmarks/dapper.py` writes it.
"""

import json
import sys
import time

import dapper
import dapper.da_methods as methods
import dapper.mods as mods
import dapper.tools.progressbar
import numpy as np
from dapper.tools.localization import nd_Id_localization

_RADIUS_PER_HALF_WIDTH = 1 / 1.82  # DAPPER's Gaspari-Cohn taper is given by this radius.


def dynamics(model, states, has_fortran):
    """DAPPER's own step for our model, and its length in time."""
    if model["name"] == "lorenz96":
        from dapper.mods import Lorenz96

        return Lorenz96.step, model["dt"]
    if model["name"] == "lorenz63":
        from dapper.mods import Lorenz63

        return Lorenz63.step, model["dt"]
    if model["name"] == "kuramoto_sivashinsky":
        from dapper.mods import KS

        return KS.Model(dt=model["dt"]).step, model["dt"]
    cycle = model["dt"] * model["substeps"]
    if not has_fortran:
        return lambda ensemble, t, dt: ensemble, cycle
    # Without this file, importing the model begins a long free run.
    np.savez(dapper.rc.dirs.samples / "QG_samples.npz", sample=states)
    from dapper.mods import QG

    return QG.model_config("filterbench", {}, mp=False).step, cycle


def sensors(columns, size, variance, batch):
    """The observation of each reading. `batch` is the shape of a patch with one local analysis."""
    is_ring = len(batch) == 1
    grid = (size,) if is_ring else (round(size**0.5),) * 2

    def of(read):
        localizer = nd_Id_localization(grid, batch, read, periodic=is_ring)
        return mods.Operator(**mods.partial_Id_Obs(size, read), noise=variance, localizer=localizer)

    if (columns == columns[0]).all():
        return of(columns[0])
    each = [of(read) for read in columns]  # Before the clock starts.
    return lambda number: each[number]


def counterpart(ours):
    """DAPPER's method with the settings of ours."""
    name, N = ours["name"], ours["members"]
    if name == "var3d":
        return methods.Var3D(xB=ours["xB"])
    if name == "bootstrap_pf":
        return methods.PartFilt(N=N, reg=ours["regularisation"], NER=ours["threshold"])
    shared = {"N": N, "infl": ours["inflation"], "rot": ours["rotate"]}
    if name in ("enkf", "sqrt_enkf"):
        return methods.EnKF("PertObs" if name == "enkf" else "Sqrt", **shared)
    if name == "enks":
        return methods.EnKS("Sqrt", Lag=ours["lag"], **shared)
    if name == "ienks":
        # It stops at |Δw|² < wtol N, and ours at |Δw|² < tolerance² / (N - 1).
        stop = {"nIter": ours["iterations"], "wtol": ours["tolerance"] ** 2 / (N * (N - 1))}
        xN = ours["xN"] if ours["finite_size"] else None
        return methods.iEnKS("Sqrt", Lag=ours["lag"], xN=xN, **stop, **shared)
    if name == "rhf":
        return methods.RHF(ordr="mono", **shared)
    kind = {"letkf": methods.LETKF, "serial_enkf": methods.SL_EAKF}[name]
    return kind(loc_rad=ours["half_width"] * _RADIUS_PER_HALF_WIDTH, **shared)


def main(arrays, case):
    dapper.rc.comps.error_only = True
    dapper.tools.progressbar.disable_progbar = True
    truth, readings, states = arrays["truth"], arrays["readings"], arrays["states"]
    model, size = case["model"], truth.shape[1]
    step, dt = dynamics(model, states, case["has_fortran"])
    if "initial_sd" in model:
        start, substeps = (
            mods.GaussRV(mu=states.mean(axis=0), C=model["initial_sd"] ** 2),
            model["substeps"],
        )
    else:
        start, substeps = mods.RV(M=size, func=lambda N: states[:N].copy()), 1
    problem = mods.HiddenMarkovModel(
        mods.Operator(M=size, model=step, noise=0),
        sensors(arrays["columns"], size, case["variance"], case["batch"]),
        mods.Chronology(dt, dko=substeps, Ko=len(readings) - 1, BurnIn=0),
        start,
    )
    # It wants a truth between the readings too, though it is scored only at them.
    truth = np.repeat(truth, substeps, axis=0)[: len(readings) * substeps + 1]
    for _ in sys.stdin:
        method = counterpart(case["filter"])
        dapper.set_seed(case["seed"] + 1)  # It takes 0 as no seed.
        began = time.process_time()
        method.assimilate(problem, truth, readings)
        seconds = time.process_time() - began
        errors = np.sqrt(np.mean(np.square(method.stats.err.a), axis=1))
        print(json.dumps({"seconds": seconds, "errors": errors.tolist()}), flush=True)


if __name__ == "__main__":
    main(np.load(sys.argv[1]), json.loads(sys.argv[2]))
