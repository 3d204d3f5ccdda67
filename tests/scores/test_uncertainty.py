"""False differences and found ones, by simulation."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from filterbench.scores.statistics import Sample, behind_the_best, mean_of
from support import rng

STEPS, BLOCKS, TRIES = 960, 48, 400


def wandering(generator, memory, sensors):
    """Standard normals (steps, sensors) with this correlation from step to step."""
    white = generator.normal(size=(STEPS + 1000, sensors)) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], white, axis=0)[-STEPS:]


def recorded_pair(generator, memory, sensors, bias, gain=0.0):
    """The log ratio of two filters' RMS errors. They share most of each error, as real ones do."""
    common, samples = wandering(generator, memory, sensors), []
    for scale in (1 - gain, 1):
        own = wandering(generator, memory, sensors) + wandering(generator, memory, 1)
        errors = scale * (common + 0.15 * own) * np.exp(bias * generator.normal(size=sensors))
        sums = (errors**2).reshape(BLOCKS, -1, sensors).sum(axis=1)
        samples.append(Sample(np.log([sums.sum()]) / 2, (sums / sums.sum() - 1 / sums.size) / 2))
    return mean_of(samples[0].minus(samples[1]))


@pytest.mark.parametrize(
    ("memory", "sensors", "bias"), [(0, 1, 0), (0.9, 1, 0), (0.99, 1, 0), (0.95, 10, 0.05)]
)
def test_equal_filters_on_recorded_data_differ_one_time_in_twenty(memory, sensors, bias):
    generator = rng()
    pairs = [recorded_pair(generator, memory, sensors, bias) for _ in range(TRIES)]
    assert np.mean([each.p_value < 0.05 for each in pairs]) < 0.07


def test_a_planted_tenth_is_found_on_recorded_data():
    generator = rng()
    pairs = [recorded_pair(generator, 0.9, 10, 0.03, gain=0.1) for _ in range(100)]
    assert np.mean([each.p_value < 0.05 and each.value < 0 for each in pairs]) > 0.9
    covered = [each.interval[0] < np.log(0.9) < each.interval[1] for each in pairs]
    assert np.mean(covered) > 0.9


def behind(logs):
    """Which of the jobs (jobs, runs) are called behind the one with the least mean."""
    best = logs.mean(axis=1).argmin()
    gaps = [mean_of(Sample(row - logs[best])) for row in np.delete(logs, best, axis=0)]
    return np.insert(behind_the_best(gaps), best, False)


@pytest.mark.parametrize(("jobs", "runs"), [(2, 10), (3, 3), (12, 8)])
@pytest.mark.parametrize("freedom", [3, 1000])
def test_equal_filters_are_called_behind_in_one_study_of_twenty_at_most(jobs, runs, freedom):
    studies = rng().standard_t(freedom, (2000, jobs, runs))
    assert np.mean([behind(logs).any() for logs in studies]) <= 0.05


def test_on_twins_a_planted_tenth_is_found():
    logs = rng().normal(0, 0.3, (TRIES, 1, 10)) + rng(1).normal(0, 0.04, (TRIES, 3, 10))
    logs[:, 0] += np.log(1.1)
    assert np.mean([behind(each)[0] for each in logs]) > 0.95


def test_hopeless_rivals_do_not_weaken_the_test_of_a_close_one():
    close = mean_of(Sample(0.9 + stats.zscore(rng().normal(size=10), ddof=1)))
    hopeless = close._replace(value=100.0)
    assert 0.01 < close.p_value < 0.04
    assert behind_the_best([close, *[hopeless] * 20]) == [True] * 21
    assert behind_the_best([close, close._replace(value=0.0)]) == [False, False]


def test_runs_give_students_paired_test():
    a, b = rng().normal(size=(2, 12))
    gap, expected = mean_of(Sample(a).minus(Sample(b))), stats.ttest_rel(a, b)
    assert gap.p_value == pytest.approx(expected.pvalue)
    assert gap.interval == pytest.approx(tuple(expected.confidence_interval()))


def test_the_runs_that_settle_a_tie_do_so_four_times_in_five():
    gap = mean_of(Sample(0.3 + stats.zscore(rng().normal(size=10), ddof=1)))
    runs = round(10 * gap.times_as_much(gap.value, jobs=2))
    found = stats.ttest_1samp(rng(1).normal(0.3, 1, (runs, 2000)), 0).pvalue < 0.04
    assert found.mean() == pytest.approx(0.8, abs=0.03)
