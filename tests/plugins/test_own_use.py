"""A setting that a base class offers applies exactly once, whatever a subclass says of its name."""

import numpy as np
import pytest

import filterbench as fb
from filterbench.models import DirectSensors, Linear, Lorenz96
from support import rng


class Plain(fb.Observation):
    def prepare(self):
        self.positions = np.arange(4.0)

    def predict(self, ensemble, t):
        return ensemble[:, self.positions.astype(int)]

    def sample(self, state, t, rng):
        return rng.normal(self.predict(state[None], t)[0], 1)

    def log_likelihood(self, ensemble, reading, t):
        return -np.nansum((self.predict(ensemble, t) - reading) ** 2, axis=1) / 2


class Describes(Plain):
    missing: float = 0.5

    def describe(self):
        return f"sensors that lose {self.missing:.0%} of their readings"


class Validates(Plain):
    missing = 0.5

    def prepare(self):
        super().prepare()
        if not 0 < self.missing < 0.9:
            raise ValueError("implausible")


class Logs(Plain):
    missing: float = 0.5

    def sample(self, state, t, rng):
        self.note = f"sampled with missing={self.missing}"
        return super().sample(state, t, rng)


class SetsItLater(Plain):
    def prepare(self):
        super().prepare()
        self.missing = 0.5


def lose(sensors, reading, rng):
    return np.where(rng.random(len(reading)) < sensors.missing, np.nan, reading)


class AppliesItElsewhere(Plain):
    missing: float = 0.5

    def sample(self, state, t, rng):
        return lose(self, super().sample(state, t, rng), rng)


class AppliesItsOwn(SetsItLater):
    def sample(self, state, t, rng):
        return lose(self, Plain.sample(self, state, t, rng), rng)


class KeepsItsComplement(Plain):
    def __init__(self, model, missing: float = 0.5):
        self.model, self.missing, self.kept = model, missing, 1 - missing
        self.prepare()

    def sample(self, state, t, rng):
        return np.where(rng.random(4) < self.kept, super().sample(state, t, rng), np.nan)


def readings(cls, **settings):
    return fb.Twin(model := Linear(), cls(model, **settings), 500).trial(0, 0).readings


@pytest.mark.parametrize(
    "cls",
    [
        Describes,
        Validates,
        Logs,
        SetsItLater,
        AppliesItElsewhere,
        AppliesItsOwn,
        KeepsItsComplement,
    ],
)
def test_half_of_the_readings_are_missing(cls):
    assert np.isnan(readings(cls)).mean() == pytest.approx(0.5, abs=0.04)


class Strided(Plain):
    every: int = 2

    def prepare(self):
        self.positions = np.arange(0.0, 4, self.every)


class StridedByHand(Plain):
    def __init__(self, model):
        self.model, self.every = model, 2
        self.positions = np.arange(0.0, 4, self.every)


class ListsTheMissing(Plain):
    missing = (1, 3)

    def prepare(self):
        self.positions = np.delete(np.arange(4.0), self.missing)


@pytest.mark.parametrize("cls", [Strided, StridedByHand, ListsTheMissing])
def test_a_name_with_another_meaning_silences_nothing(cls):
    assert np.isfinite(readings(cls)).sum(axis=0).tolist() == [500, 500]


def test_an_inherited_setting_may_be_read():
    class Averaging(Plain):
        def sample(self, state, t, rng):
            return rng.normal(state, self.every**-0.5)

    assert np.isfinite(readings(Averaging, every=4)).mean() == 0.25


def test_a_law_that_is_only_mentioned_is_the_law():
    class Named(DirectSensors):
        error: str = "laplace"

        def __str__(self):
            return f"{self.error} sensors"

    np.testing.assert_array_equal(readings(Named), readings(DirectSensors, error="laplace"))


def test_a_law_that_the_class_draws_itself_is_its_own():
    class Misspecified(DirectSensors):
        error: str = "laplace"

        def sample(self, state, t, rng):
            return getattr(rng, self.error)(state)

    assert Misspecified(Linear()).has_normal_errors


def test_substeps_that_are_only_mentioned_are_taken():
    class Named(Lorenz96):
        substeps: int = 3

        def notes(self):
            return [f"{self.substeps} steps a cycle"]

    states = Lorenz96().initial(2, rng())
    np.testing.assert_array_equal(Named().drift(states, 1), Lorenz96(substeps=3).drift(states, 1))
