"""Families of filters, and ways to run one and see every belief."""

import numpy as np

import filterbench as fb
from support import rng

ENSEMBLE = ["enkf", "sqrt_enkf", "denkf", "enkf_n", "local_enkf", "letkf", "serial_enkf"]
GLOBAL = ["bootstrap_pf", "apf", "adapted_pf"]


def beliefs(method, scenario, readings=None, seed=0):
    seen = []
    readings = scenario.trial(0, 0).readings if readings is None else readings
    parts = scenario.model, scenario.observation, readings
    fb.assimilate(method, *parts, rng(seed), [lambda t, belief: seen.append(belief)])
    return seen


def means_and_evidence(method, model, observation, readings):
    seen = []
    fb.assimilate(method, model, observation, readings, rng(), [lambda t, b: seen.append(b)])
    evidence = sum(belief.diagnostics.get("log_evidence", 0) for belief in seen)
    return np.array([belief.mean for belief in seen[1:]]), evidence
