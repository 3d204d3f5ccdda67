"""Makes trials in processes that compute as other processors would."""

import json
import os
import platform
import sys

from numpy._core._multiarray_umath import __cpu_dispatch__

from support.environments import call

_AVX512 = [name for name in __cpu_dispatch__ if "AVX512" in name or name == "X86_V4"]
#: What the compiler, NumPy, BLAS and the C library would choose on other processors.
OTHERS = {
    "plain": {"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__)}
}
if platform.machine() == "x86_64":
    OTHERS["plain"] |= {
        "OPENBLAS_CORETYPE": "Nehalem",
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4",
    }
    OTHERS["avx2"] = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "",
        "NPY_DISABLE_CPU_FEATURES": " ".join(_AVX512),
        "OPENBLAS_CORETYPE": "Haswell",
    }

_PROGRAM = """
import hashlib, json, sys, numpy as np, filterbench as fb

def angles():
    # Half of them turn through the cut, and the others rest on it.
    turns, period = np.arange(24) % 2, np.linspace(1, 7, 24)
    start, noise = (np.zeros(24), 0.1 * turns), turns / 20
    model = fb.FunctionModel(
        lambda x: x + turns, start, noise, vectorized=True, lower=0.0, period=period
    )
    return fb.Twin(model, fb.FunctionObservation(model, lambda x: x, 0.1), 100)

found = {}
for case in sys.argv[1:]:
    trial = (angles() if case == "angles" else fb.load_scenario(*case.split())).trial(3, 1)
    found[case] = {"digest": trial.digest()}
    for name, values in trial.arrays().items():
        found[case][name] = hashlib.sha256(values.tobytes()).hexdigest()[:12]
print(json.dumps(found))
"""


def trial_bits(cases, folder, processor=None):
    """A hash of each array of each case's trial. Kernels are cached in `folder`, and no state."""
    caches = {"NUMBA_CACHE_DIR": str(folder), "FILTERBENCH_CACHE": os.devnull}
    settings = os.environ | caches | OTHERS.get(processor, {})
    return json.loads(call(sys.executable, "-c", _PROGRAM, *cases, cwd=folder.parent, env=settings))
