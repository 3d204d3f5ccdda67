"""The search, on costs whose minimum is known."""

import math
from typing import Annotated, Literal

import pytest

import filterbench as fb
from filterbench.filters import LETKF, EnKF, EnsembleKalmanFilter
from filterbench.plugins.settings import settings_of
from filterbench.plugins.tunable import axes_of, displaced
from filterbench.run.pattern_search import Cost, PatternSearch


class Own(fb.Configurable):
    power: Annotated[float, fb.Range(0, 6)] = 2.0
    shift: Annotated[float, fb.Range(tune=(-1, 1))] = 0.0
    rank: Annotated[int, fb.Range(1, 40, tune=(2, 8))] = 4
    shape: Annotated[Literal["box", "cone", "bell"], fb.Tuning()] = "box"
    kept_out: Annotated[float, fb.Range(0, 1, tune=False)] = 0.5
    tolerance: Annotated[float, fb.Range(0)] = 1e-3
    verbose: bool = False


def searched(cls, score, names=None, lost=lambda s: 0, budget=24, first=({},), **options):
    axes = {name: axis for name, axis in axes_of(cls).items() if not names or name in names}
    start = {name: settings_of(cls)[name].default for name in axes}
    search = PatternSearch(axes, [start | each for each in first], budget, **options)
    while batch := search.ask():
        for each in batch:
            search.tell(each, Cost(False, lost(each), score(each)))
    tried = [repr(each) for each, _ in search.tried]
    assert len(set(tried)) == len(tried) <= budget
    return search


def bowl(value, best):
    return math.log(value / best) ** 2 if isinstance(value, float) and value > 0 else 99


def excess(settings):
    return settings["inflation"] - 1 if settings["inflation"] != "adaptive" else None


@pytest.mark.parametrize(("inflation", "width"), [(1.03, 5), (1.5, 40), (1.008, 1)])
def test_it_finds_the_bottom_of_a_bowl_even_far_beyond_its_grid(inflation, width):
    def score(s):
        return bowl(excess(s), inflation - 1) + bowl(s["half_width"], width) + (not s["rotate"])

    best = searched(LETKF, score).best
    assert best["rotate"]
    assert 1 / 1.45 < (best["inflation"] - 1) / (inflation - 1) < 1.45
    assert 1 / 1.45 < best["half_width"] / width < 1.45


def test_a_users_values_come_first_and_leave_the_other_settings_open():
    first = [{"half_width": 1.0}, {"half_width": 2.0}]
    search = searched(
        LETKF, lambda s: bowl(excess(s), 0.04) + bowl(s["half_width"], 16), first=first
    )
    assert [each["half_width"] for each, _ in search.tried[:2]] == [1, 2]
    assert (search.best["inflation"], search.best["half_width"]) == (1.04, 16)


def test_a_start_below_the_neutral_value_does_not_creep_up_to_it():
    first = [{"inflation": 0.995}]
    search = searched(EnKF, lambda s: abs((excess(s) or 0) - 0.04), first=first, budget=8)
    assert search.best["inflation"] == 1.04


def test_a_candidate_that_loses_runs_comes_behind_whatever_it_scores():
    search = searched(EnKF, lambda s: excess(s) or 0, lost=lambda s: (excess(s) or 0) < 0.05)
    assert 1.05 <= search.best["inflation"] < 1.06


def test_settings_that_do_the_same_job_are_never_on_together():
    def score(s):  # Both together would be best.
        return bowl(excess(s), 0.04) / 1000 + abs(s["relaxation"] - 0.45)

    search = searched(LETKF, score)
    for each, _ in search.tried:
        assert (each["inflation"] != 1) + (each["relaxation"] > 0) + each["finite_size"] <= 1
    assert search.best["relaxation"] == pytest.approx(0.45, abs=0.06)


def test_which_of_a_plugins_settings_are_searched():
    assert list(axes_of(Own)) == ["power", "shift", "rank", "shape"]


@pytest.mark.parametrize(
    ("name", "target", "found"),
    [("power", 0.3, 0.3), ("power", 9, 6), ("shift", -2.2, -2.2), ("rank", 23, 23), ("rank", 0, 1)],
)
def test_it_passes_the_edge_of_its_grid_and_not_that_of_the_range(name, target, found):
    search = searched(Own, lambda s: abs(s[name] - target), [name])
    assert search.best[name] == pytest.approx(found, rel=0.1)
    for each, _ in search.tried:
        assert type(getattr(Own(**each), name)) is type(each[name]) or name != "rank"


def test_it_tries_each_choice_and_passes_over_what_is_refused():
    search = searched(
        Own, lambda s: s["shape"] != "bell", ["shape"], allows=lambda s: s["shape"] != "cone"
    )
    assert [each["shape"] for each, _ in search.tried] == ["box", "bell"]


def test_it_names_what_its_budget_did_not_reach():
    assert searched(Own, lambda s: 0, budget=5).unreached == ["rank", "shape"]


def test_a_plugin_declares_a_purpose_and_keeps_that_of_a_setting_that_it_declares_again():
    class Additive(EnsembleKalmanFilter):
        inflation: float = 1.05
        added: Annotated[float, fb.Range(0, neutral=0), fb.Tuning((0.1,), "spread")] = 0.0

    assert displaced(Additive, {"added": 0.2}) == {"inflation": "added", "relaxation": "added"}
    assert displaced(Additive, {"added": 0, "inflation": 1}) == {}
    assert displaced(Additive, {"added": 0.2, "inflation": 1.1}).keys() == {"relaxation"}


def test_a_usual_name_is_searched_in_a_class_that_declares_nothing():
    class Plain:
        def __init__(self, inflation: float = 1.0, other: float = 1.0): ...

    assert searched(Plain, lambda s: bowl(excess(s), 0.08)).best == {"inflation": 1.08}


@pytest.mark.parametrize("values", [3, ("a",), (math.inf,)])
def test_values_that_are_no_numbers_are_refused(values):
    with pytest.raises(fb.InputError, match="finite numbers"):
        fb.Tuning(values)
