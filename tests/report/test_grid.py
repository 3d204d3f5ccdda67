"""One answer over several scenarios."""

import io

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.report.comparison import comparisons
from filterbench.report.grid import grid_csv, grid_of, grid_picture, grid_table
from support.made_up import job

ERRORS = {
    "road": {"steady": [2, 2], "flashy": [1, 1], "poor": [4, 4], "special": [0.5, 0.5]},
    "ring": {"steady": [2, 2], "flashy": [0.1, np.inf], "poor": [8, 8]},
}


def jobs(**more):
    return [
        job(name, errors, scenario=scenario, **more)
        for scenario, own in ERRORS.items()
        for name, errors in own.items()
    ]


def test_reliable_filters_that_ran_everywhere_come_first():
    grid = grid_of(comparisons(jobs()))
    table = grid_table(grid)
    assert [table.header, *table.rows] == [
        ["filter", "road", "ring", "overall"],
        ["steady", "0.200", "0.200", "2.00"],  # The root of 4 × 1.
        ["poor", "0.400", "0.800", "5.66"],  # The root of 8 × 4.
        ["flashy", "0.100", "inf, lost 1 of 2", "inf"],
        ["special", "0.0500", "", "(1.00)"],
    ]
    assert "steady comes first" in table.verdict
    stored = pd.read_csv(io.StringIO(grid_csv(grid)), index_col="filter")
    assert list(stored) == ["road", "ring"]
    np.testing.assert_allclose(stored.ring, [0.2, 0.8, np.inf, np.nan])
    (picture,) = grid_picture(grid)
    assert "inf\nlost 1 of 2" in [text.get_text() for text in picture.figure.axes[0].texts]


def test_one_scenario_has_no_grid():
    assert grid_of(comparisons(jobs()[:4])) is None


def test_unequal_members_are_named():
    more = job("large", [1, 1], scenario="ring", members=500)
    assert "differ" not in " ".join(grid_table(grid_of(comparisons(jobs()))).notes)
    assert "on ring (20 to 500)" in grid_table(grid_of(comparisons([*jobs(), more]))).notes[-1]


def test_a_leaderboard_has_scores_and_says_how_a_newcomer_stands():
    table = grid_table(grid_of(comparisons(jobs(context={"newcomers": ["poor", "special"]}))))
    assert table.header[1:3] == ["road 20", "ring 20"]
    assert table.rows[2][:3] == ["flashy", "0.100 (2)", "inf* (3)"]
    assert "poor ran in 2 of 2 columns. It is behind in 2, and 5.66 times the best" in table.verdict
    assert "special ran in 1 of 2 columns. It is best in 1," in table.verdict


@pytest.mark.slow
def test_a_sweep_opens_with_the_grid_and_a_filter_keeps_its_colour(command):
    done = command(
        "-m scenario=linear,lorenz63 filter=climatology,var3d,enkf steps=120 runs=2 out=a"
    )
    assert done.out.split("\n")[1] == "BEEQ on each scenario"
    grid = pd.read_csv("a/grid.csv", index_col="filter")
    scores = pd.read_csv("a/summary.csv").pivot(index="filter", columns="scenario", values="beeq")
    np.testing.assert_allclose(grid.loc[scores.index, scores.columns], scores)
    colours = set()
    for name, figure in fb.open_results("a").figures().items():
        if name.endswith(("error-over-time", "cost-and-spread")):
            legend = figure.axes[-1].get_legend()
            pairs = zip(legend.texts, legend.legend_handles, strict=True)
            colours |= {(text.get_text(), line.get_color()) for text, line in pairs}
    assert len(colours) == len(dict(colours)) == len({colour for _, colour in colours}) == 4
