"""A setting may declare its neutral value, and the range in which to tune it."""

from typing import Annotated

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.filters import EnsembleKalmanFilter
from filterbench.testing import filter_checks
from filterbench.testing.harness import Budget, Fault


class Tapered(EnsembleKalmanFilter):
    """It trusts only a share of each covariance between two variables."""

    kept: float = 0.2
    halved = 0.5

    def analyse(self, prior, rng):
        A, Y = prior.anomalies, prior.predicted_anomalies
        own = prior.sensors == np.arange(A.shape[1])[:, None]
        PH = A.T @ Y / (len(A) - 1) * np.where(own, 1, self.kept)
        K = np.linalg.solve(PH[prior.sensors] + prior.noise.matrix, PH.T)
        return prior.ensemble + (prior.innovation - self.halved * Y) @ K


class Declared(Tapered):
    kept: Annotated[float, fb.Range(0, 2, neutral=1, tune=(0.1, 0.9))] = 0.2


class Ranged(Tapered):
    kept: Annotated[float, fb.Range(0, 1)] = 0.2


def agreement(method):
    return filter_checks.agreement(method, Budget())


def test_check_switches_a_remedy_off_by_its_neutral_value():
    with pytest.raises(Fault):
        agreement(Tapered())
    assert "remark" not in agreement(Declared())


def test_with_none_it_tries_the_ends_of_the_range_and_says_so():
    assert "declare Range(..., neutral=1)" in agreement(Ranged())


@pytest.mark.parametrize("base", [Declared, Ranged])
def test_a_wrong_filter_still_fails(base):
    with pytest.raises(Fault, match="variance"):
        agreement(type("Wrong", (base,), {"halved": 1.0})())


@pytest.mark.parametrize(
    "given", [{"neutral": 2}, {"tune": (0.5, 0.1)}, {"tune": (0, 3)}, {"tune": 1}]
)
def test_values_outside_the_range_are_refused(given):
    with pytest.raises(fb.InputError, match=next(iter(given))):
        fb.Range(0, 1, **given)


def test_tune_searches_a_declared_range(command):
    fb.register("mine")(Declared)
    words = "scenario=linear filter=mine filter.inflation=1.01 filter.rotate=false steps=10 runs=2"
    assert command(f"tune {words} workers=1 out=a --candidates 5").code == 0
    tried = pd.read_csv("a/tuning/summary.csv")["filter.kept"]
    assert sorted(tried) == pytest.approx(
        [0.1, 0.2, 0.1 * 9 ** (1 / 3), 0.1 * 9 ** (2 / 3), 0.9], 1e-3
    )
