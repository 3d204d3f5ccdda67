"""docs/tutorials/first-comparison.md runs, and what it says of the output is so."""

import io
from functools import partial

import pandas as pd
import pytest

import filterbench as fb
from support.claims import assert_quotations_hold, assert_states
from support.tutorials import follow_in_shell

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("first_comparison")]
states = partial(assert_states, "first-comparison")


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    return follow_in_shell("first-comparison", tmp_path_factory.mktemp("first"))


def summary(followed, out):
    return pd.read_csv(followed.folder / out / "summary.csv", index_col="filter")


def ranking(followed, out):
    """The first table of ranking.md, as text, by filter."""
    lines = (followed.folder / out / "ranking.md").read_text().split("\n\n")[1]
    table = pd.read_csv(io.StringIO(lines), sep="|", dtype=str, skiprows=[1]).fillna("")
    return table.rename(columns=str.strip).map(str.strip).set_index("filter")


def test_the_quoted_verdicts(followed):
    assert_quotations_hold(followed)


def test_the_square_root_filter_leads_on_unequal_terms_and_the_others_are_behind(followed):
    jobs, table = summary(followed, "first"), ranking(followed, "first")
    assert table.index[0] == "sqrt_enkf"
    assert list(table.standing) == ["best", "behind", "behind"]
    for name in ("letkf", "enkf"):
        states("have about {} times the error", jobs.ratio_to_best[name])
    best = jobs.loc["sqrt_enkf"]
    states("has a BEEQ of about {}, so it has removed {}%", best.beeq, 100 * (1 - best.beeq))
    states("That of `sqrt_enkf` is about {}.", best.rmse)
    states(
        "{} members for `sqrt_enkf`, {} for `enkf` and only {} for `letkf`",
        *jobs.members[["sqrt_enkf", "enkf", "letkf"]],
        share=0,
    )
    states("the blind forecast's grows to about {},", best.rmse / best.beeq)


def test_with_ten_members_only_the_localized_filter_keeps_the_truth(followed):
    jobs = summary(followed, "second")
    assert jobs.lost_runs.to_dict() == {"letkf": 0, "enkf": 6, "sqrt_enkf": 6}
    assert jobs.calibration["enkf"] == "overconfident"
    assert (jobs.beeq[["enkf", "sqrt_enkf"]] > 1).all()
    for name in ("letkf", "enkf"):
        sentence = f"`{name}` has a spread of about {{}} and an error of about {{}}"
        states(sentence, jobs.spread[name], jobs.rmse[name])
    ratios = jobs.innovation_variance_ratio
    states("It is about {} for `letkf`, and about {} for `enkf`", ratios["letkf"], ratios["enkf"])
    page = (followed.folder / "second/report.html").read_text()
    for words in ("Stages and innovations", "Rank histograms", "Lost the truth in 6 of 6 runs"):
        assert words in page


def test_the_rank_histograms_are_a_dome_and_two_us(followed):
    counts = fb.open_results(followed.folder / "second").rank_histogram.sum("run").squeeze()
    ends = counts.isel(rank_bin=[0, -1]).mean("rank_bin") / counts.mean("rank_bin")
    assert ends.sel(filter="letkf") < 0.8
    assert (ends.sel(filter=["enkf", "sqrt_enkf"]) > 3).all()


def test_tuning_does_not_save_the_global_filter(followed):
    jobs, folder = summary(followed, "tuned"), followed.folder / "tuned"
    assert jobs["filter.inflation"]["sqrt_enkf"] == 1.3
    states("its BEEQ falls to about {},", jobs.beeq["sqrt_enkf"])
    states("analysis RMSE was {}, against {} for", *jobs.rmse_analysis[["letkf", "sqrt_enkf"]])
    assert jobs.lost_runs.to_dict() == {"letkf": 0, "sqrt_enkf": 6}
    states("of which the first {} were not scored", fb.load_scenario("lorenz96").burn_in)
    assert "letkf is best" in (folder / "ranking.tex").read_text()
    assert "<pre>filterbench tune scenario=lorenz96" in (folder / "report.html").read_text()
