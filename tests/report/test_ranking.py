"""Places, standings, lost runs and calibration, of filters whose true standing is planted."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import filterbench as fb
from filterbench.filters import KF
from filterbench.models import DirectSensors, Linear
from filterbench.report.comparison import comparisons
from filterbench.report.ranking_tables import ranking
from support import rng
from support.made_up import STEPS, job


def standings(jobs, rank_by=None):
    (comparison,) = comparisons(jobs, rank_by)
    return {each.filter: own for each, own in comparison.standings.items()}


def words(jobs, rank_by=None):
    return {name: own.word for name, own in standings(jobs, rank_by).items()}


def said(jobs, rank_by=None):
    table = ranking(*comparisons(jobs, rank_by))
    return " ".join([table.verdict, *table.notes])


def scattered(generator, runs, sd):
    return np.exp(generator.normal(0, sd, runs))


class Planted(KF):
    """The Kalman filter, which reports its belief with planted faults."""

    #: Its error grows by this factor, through noise that its variance accounts for.
    worse: float = 1.0
    spread: float = 1.0
    blows_up: float = 0.0

    def start(self, model, observation, rng):
        self.is_doomed = rng.random() < self.blows_up
        self.exact = super().start(model, observation, rng)
        return self.reported(0, rng)

    def cycle(self, belief, reading, t, rng):
        self.exact = super().cycle(self.exact, reading, t, rng)
        return self.reported(t, rng)

    def reported(self, t, rng):
        mean, variance = self.exact.ensemble, self.exact.variance
        mean = mean + rng.normal(0, np.sqrt((self.worse**2 - 1) * variance))
        mean = mean * np.nan if self.is_doomed and t > 20 else mean
        variance = variance * (self.worse * self.spread) ** 2
        return fb.Belief(mean, variance=variance, diagnostics=self.exact.diagnostics)


@pytest.mark.slow
def test_planted_filters_come_out_in_their_true_order(tmp_path, monkeypatch):
    monkeypatch.setattr("filterbench.report.page.render", lambda every, *_: [[]] * len(every))
    methods = {
        "blows up in 85%": Planted(blows_up=0.85),
        "blows up in 50%": Planted(blows_up=0.5),
        "blows up in 5%": Planted(blows_up=0.05),
        "20% worse": Planted(worse=1.2),
        "3% worse": Planted(worse=1.03),
        "overconfident": Planted(spread=0.1),
        "copy": Planted(),
        "exact": KF(),
    }
    scenario = fb.Twin(model := Linear(size=16), DirectSensors(model), 30)
    fb.compare(scenario, methods, runs=60, seed=3, out=tmp_path)
    found = pd.read_csv(tmp_path / "summary.csv", index_col="filter").sort_values("rank")
    assert list(found.index) == ["copy", "exact", *list(methods)[5::-1]]
    assert list(found["rank"]) == list(range(1, 9))
    assert list(found.standing) == ["best", *["equal"] * 3, "behind", *["unreliable"] * 3]
    assert list(found.index[found.calibration != "ok"]) == ["overconfident"]
    for name, ratio in {"3% worse": 1.03, "20% worse": 1.2}.items():
        assert found.ratio_to_best[name] == pytest.approx(ratio, abs=0.01)
    assert list(found.log_evidence.isna()) == list(found.lost_runs > 0)
    assert f"lost {found.lost_runs.iloc[-1]} of 60" in (tmp_path / "ranking.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("equals", "rank_by"), [(2, "beeq"), (6, "beeq"), (6, "rmse")])
def test_equal_filters_are_seldom_behind_and_a_fifth_worse_is_found(equals, rank_by):
    generator, false, found = rng(), [], []
    for _ in range(300):
        truths = scattered(generator, 10, 0.3)
        jobs = [job(f"f{k}", truths * scattered(generator, 10, 0.06)) for k in range(equals)]
        jobs.append(job("worse", 1.2 * truths * scattered(generator, 10, 0.06)))
        own = words(jobs, rank_by)
        found.append(own.pop("worse") == "behind")
        false.append("behind" in own.values())
    assert np.mean(false) <= 0.05
    assert np.mean(found) >= 0.9


def test_the_ratio_has_students_paired_interval():
    a = scattered(rng(), 8, 0.3)
    b = 1.5 * a * scattered(rng(1), 8, 0.1)
    logs = stats.ttest_rel(np.log(b), np.log(a)).confidence_interval()
    expected = stats.gmean(b / a), *np.exp(logs)
    assert standings([job("a", a), job("b", b)])["b"].ratio == pytest.approx(expected)


def test_the_interval_of_a_ratio_of_means_covers_the_true_one():
    generator, covered = rng(), []
    for _ in range(200):
        a = scattered(generator, 20, 0.3)
        jobs = [job("a", a), job("b", 3 * a * generator.normal(1, 0.1, 20))]
        _, low, high = standings(jobs, "rmse")["b"].ratio
        covered.append(low < 3 < high)
    assert 0.9 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize(
    ("factor", "sd", "word"),
    [(1.02, 0.01, "equal"), (1.02, 0.2, "undecided"), (1.05, 0.01, "behind"), (2, 0.1, "behind")],
)
def test_only_an_interval_within_five_percent_is_equal(factor, sd, word):
    noise = np.exp(sd * stats.zscore(rng().normal(size=10)))
    jobs = [job("a", np.ones(10)), job("b", factor * noise)]
    assert words(jobs) == {"a": "best", "b": word}
    assert ("runs would settle it" in said(jobs)) == (word == "undecided")


@pytest.mark.parametrize("runs", [1, 5])
def test_identical_results_are_called_so_and_need_no_more_runs(runs):
    errors = scattered(rng(), runs, 0.3)
    jobs = [job("a", errors), job("b", errors * (1 - 1e-12))]
    assert words(jobs) == {"a": "best", "b": "equal"}
    assert said(jobs) == "a has the lowest BEEQ. Identical to it in every run: b."
    assert "Identical BEEQ in every run: a and b." in said([job("c", errors / 2), *jobs])


def test_each_further_lost_run_costs_a_place_however_good_the_other_runs():
    jobs = [job(f"{k}", [np.inf] * k + [1 / (k + 1)] * (6 - k)) for k in (3, 0, 6, 1, 5)]
    assert list(words(jobs).items()) == [("0", "best"), *((k, "unreliable") for k in "1356")]
    assert "ranked by how many. 1 is first, having lost 1 of 6" in said([jobs[0], *jobs[2:]])


def test_a_run_that_blew_up_gives_no_evidence():
    whole = job("whole", [1, 1, 1], log_evidence=[-90.0, -100, -110])
    cut = job("cut short", [1, 1, np.inf], log_evidence=[-90.0, -100, -1])
    found = standings([cut, whole], "log_evidence")
    assert [(name, own.word) for name, own in found.items()] == [
        ("whole", "best"),
        ("cut short", "unreliable"),
    ]
    assert np.isnan(found["cut short"].score.value)


@pytest.mark.parametrize(
    ("steps", "error", "spread", "is_lost"),
    [
        (slice(40, 90), 5, 1, True),
        (slice(135, None), 5, 1, True),  # It may never recover.
        (slice(40, 60), 9, 1, False),  # It recovered.
        (slice(None), 5, 5, False),  # It is poor, and says so.
        (slice(None), 1.5, 0.1, False),  # It is only overconfident.
    ],
)
def test_a_run_is_lost_far_above_both_its_spread_and_the_best(steps, error, spread, is_lost):
    errors, spreads = np.ones((2, 3, STEPS + 1))
    errors[1, steps], spreads[1, steps] = error, spread
    jobs = [job("best", [1, 1, 1]), job("other", errors, spreads)]
    assert list(standings(jobs)["other"].lost) == [False, is_lost, False]
    baseline = job("other", errors, spreads, context={"baseline": True})
    assert not standings([jobs[0], baseline])["other"].lost.any()


def test_a_run_that_diverged_is_not_lost_if_a_sound_filter_did_no_better():
    sure = job("sure", [12, 12], [0.1, 0.1], diverged=[1, 1])
    assert list(standings([sure, job("honest", [12, 9])])["sure"].lost) == [False, True]
    baseline = job("baseline", [12, 12], context={"baseline": True})
    assert standings([sure, baseline])["sure"].lost.all()


@pytest.mark.parametrize("runs", [1, 10])
@pytest.mark.parametrize(
    ("spread", "verdict"),
    [(0.1, "overconfident"), (0.6, "overconfident"), (0.9, "ok"), (2, "underconfident")],
)
def test_calibration_holds_the_error_against_the_spread(runs, spread, verdict):
    errors = abs(rng().normal(size=(runs, STEPS + 1)))
    assert standings([job("a", errors, [spread] * runs)])["a"].calibration.verdict == verdict


@pytest.mark.parametrize(
    ("noise", "error", "verdict"),
    [
        (1, 1, "ok"),
        (0.1, 0.1, "overconfident"),
        (10, 10, "underconfident"),
        # The innovations have about their predicted size, and only their correlation tells.
        (0.1, 2.4, "overconfident"),
        (2.2, 0.3, "underconfident"),
    ],
)
def test_with_no_truth_calibration_comes_from_the_innovations(noise, error, verdict):
    """The steps and readings of this random walk have a variance of 1, whatever `kf` is told."""
    generator = rng()
    readings = generator.normal(size=(1500, 1)).cumsum(axis=0) + generator.normal(size=(1500, 1))
    model = fb.FunctionModel([[1.0]], initial=([0.0], 1.0), noise=noise)
    scenario = fb.Recorded(model, fb.FunctionObservation(model, [[1.0]], noise=error), readings)
    (found,) = standings(fb.compare(scenario, [KF()], runs=1)._jobs).values()
    assert found.calibration.verdict == verdict
    assert (0.8 < found.calibration.ratio < 1.25) == (noise == 1 or noise != error)
