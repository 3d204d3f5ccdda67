"""The report's order, what its figures hold, and its layout in a browser."""

import html
import itertools
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure

import filterbench as fb
from filterbench.filters import KF, DEnKF, EnKF
from filterbench.report import behaviour, fields, lines, page
from filterbench.report.cautions import cautions
from filterbench.report.comparison import comparisons
from filterbench.report.standings import against_settings, standings
from filterbench.report.style import band
from filterbench.report.tables import Table
from filterbench.results.result import Result
from filterbench.results.store import read_results

BURN_IN, STEPS = 5, 20
LONG_NAME = "<b>" + "unbroken" * 12
WIDTHS = (1280, 390)
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)


@pytest.fixture(scope="module")
def four(tmp_path_factory):
    out = tmp_path_factory.mktemp("four")
    scenario = fb.load_scenario("linear", f"steps={STEPS}", f"scenario.burn_in={BURN_IN}")
    methods = {
        "kf": KF(lag=2),
        "enkf": EnKF(members=20),
        "denkf": DEnKF(members=10, inflation=1.1),
        LONG_NAME: EnKF(members=4),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "render", no_figures)
        fb.compare(scenario, methods, runs=3, out=out, workers=1)
    return read_results([out], print)


def no_figures(every, *_):
    return [[]] * len(every)


def changed(job, context=None, **values):
    """A copy, with other values in its context and its variables."""
    dataset = job.dataset.copy(deep=True)
    dataset.attrs["context"] = json.dumps(job.context | (context or {}))
    for name, value in values.items():
        dataset[name].values[...] = value
    return Result(dataset)


def swept(four, sizes):
    """A sweep of members and inflation, made up from one job: running 200 would take minutes."""
    job, jobs = next(job for job in four if job.filter == "enkf"), []
    for name, size, step in itertools.product(("enkf", "denkf"), range(sizes), range(sizes)):
        own = {"members": 5 * (size + 1), "inflation": 1 + step / 20}
        worse = 1 + 1 / (size + 1) + (step - 3) ** 2 / 50 + (name == "enkf") / 9
        noise = np.random.default_rng(len(jobs)).normal(1, 0.02, 3)
        scores = {score: job[score] * worse * noise for score in ("beeq", "rmse")}
        dataset = changed(job, cpu_seconds=(size + 1) * noise / 50, **scores).dataset
        overrides = {"filter": name} | {f"filter.{key}": value for key, value in own.items()}
        dataset.attrs |= {
            "filter": name,
            "config": json.dumps(job.config | {"filter": job.config["filter"] | own}),
            "overrides": json.dumps(overrides),
            "swept": json.dumps(list(overrides)),
        }
        jobs.append(Result(dataset))
    return jobs


def drawn(draw, jobs, rank_by=None):
    (comparison,) = comparisons(jobs, rank_by)
    return list(draw(comparison))


def text_of(jobs, out, monkeypatch):
    """The page, with each drawing's name in place of its figures."""

    def named(every, *_):
        return [[{"caption": f"[{each.draw.func.__name__}]", "png": ""}] for each in every]

    monkeypatch.setattr(page, "render", named)
    return html.unescape(page.write_report(jobs, out).read_text())


@pytest.mark.parametrize(("code", "cause"), [(None, "processors"), ("older", "different code")])
def test_each_table_says_if_the_same_settings_gave_other_truths(four, code, cause):
    def warnings(jobs):
        return [[x for x in cautions(table) if "same settings" in x] for table in comparisons(jobs)]

    kf, enkf = (next(job for job in four if job.filter == name) for name in ("kf", "enkf"))
    elsewhere = changed(enkf, trial="0" * 16)
    elsewhere.dataset.attrs["code"] = code or kf.value("code")
    (first,), (second,) = warnings([kf, elsewhere])
    assert ("for enkf in" in first, "for kf in" in second, cause in first) == (True, True, True)
    assert warnings([kf, changed(elsewhere, {"trial_key": "another seed"})]) == [[], []]
    assert warnings(four) == [[]]


def test_the_page_reads_from_the_answer_down(four, tmp_path, monkeypatch):
    board = Table("Board", ["a"], [["b"]], (0,), [], "The board's answer.")
    monkeypatch.setattr(page, "added_overviews", lambda _: [board])
    jobs = [changed(job, {"notes": ["Read a file."]}) for job in swept(four, 2)]
    text = text_of(jobs, tmp_path, monkeypatch)
    parts = (
        *("The board's answer.", "its BEEQ is", "ratio to best", "first 5 of 20 steps"),
        *("At equal members", "[standings]", "[error_over_time]", "[time_space_errors]"),
        *("<em>undecided", "Stages and innovations", "[innovation_pictures]", "[rank_histograms]"),
        *("[time_space]", "Read a file.", 'id="troubles"', 'id="reproduce"'),
    )
    assert sorted(parts, key=text.index) == list(parts)
    assert "paired t-test" in text
    assert "blocks of time" not in text


def test_the_navigation_stays_short_with_dozens_of_comparisons(four, tmp_path, monkeypatch):
    jobs = [changed(four[0], {"burn_in": step}) for step in range(STEPS)]
    for seed, job in enumerate(jobs):
        job.dataset.attrs["overrides"] = json.dumps({"seed": seed})
    navigation = re.search("<nav>.*</nav>", text_of(jobs, tmp_path, monkeypatch), re.S)[0]
    assert navigation.count("#answer-") == STEPS
    assert navigation.partition("<details>")[0].count("<a ") <= 7


def test_one_job_has_an_answer_and_no_plot_of_one_point(four, tmp_path, monkeypatch):
    assert re.search(
        r'"verdict">kf has BEEQ 0\.\d+ \(95%', text_of(four[:1], tmp_path, monkeypatch)
    )
    assert not drawn(standings, four[:1]) + drawn(behaviour.cost_and_spread, four[:1])
    once = np.where(np.arange(STEPS + 1) == STEPS, 1.0, np.nan)
    names = [name for name in four[0].dataset if name.endswith("_series")]
    job = changed(four[0], **dict.fromkeys(names, once))
    for draw in (
        behaviour.error_over_time,
        behaviour.stage_pictures,
        behaviour.innovation_pictures,
    ):
        assert drawn(draw, four[:1])
        assert not drawn(draw, [job])


def test_pictures_show_the_ranked_score(four):
    (picture,) = drawn(standings, four, "-spread")
    (ax,) = picture.figure.axes
    expected = sorted((job.estimate("spread") for job in four), reverse=True)
    (intervals,), points = ax.collections, [line.get_xdata()[0] for line in ax.lines]
    np.testing.assert_allclose(points, [each.value for each in expected])
    np.testing.assert_allclose(
        np.array(intervals.get_segments())[..., 0], np.array(expected)[:, 1:]
    )
    assert "higher is better" in picture.caption
    (cost,) = drawn(behaviour.cost_and_spread, four, "crps")
    assert cost.figure.axes[0].lines[0].get_ydata() == min(job.mean("crps") for job in four)

    jobs = swept(four, 2)
    by_members, _, heat = against_settings(jobs, comparisons(jobs, "-rmse"))
    highest = max(job.estimate("rmse").value for job in jobs)
    assert by_members.figure.axes[0].lines[0].get_ydata()[0] == highest
    assert heat.figure.axes[0].images[0].get_array()[0, 0] == 0  # The lightest.


def test_no_picture_suggests_a_winner_where_none_is_named(four):
    jobs = [changed(job, {"scores_given_readings": True}) for job in swept(four, 2)]
    for draw in (*page._EXPLANATION, behaviour.cost_and_spread, behaviour.stage_pictures):
        assert not drawn(draw, jobs)
    assert not list(against_settings(jobs))
    (picture,) = drawn(behaviour.rank_histograms, jobs)
    titles = [ax.get_title().replace("\n", " ") for ax in picture.figure.axes]
    assert titles == sorted(titles)
    assert "best" not in picture.caption


def test_error_maps_share_a_scale_about_zero_that_a_lost_filter_does_not_set(four):
    jobs = [
        changed(job, estimate=job["truth"] + error)
        for job, error in zip(four[1:], (0.5, -1, 100), strict=True)
    ]
    (picture,) = drawn(fields.time_space_errors, jobs)
    images = [ax.images[0] for ax in picture.figure.axes[:3]]
    assert sorted(i.get_array().mean() for i in images) == pytest.approx([-1, 0.5, 100], rel=1e-4)
    np.testing.assert_allclose([image.get_clim() for image in images], [(-1, 1)] * 3, rtol=1e-4)


def test_errors_of_angles_wrap_on_a_map(four):
    job = changed(four[1], {"periods": [360.0], "sensors": []}, truth=359, estimate=2)
    cells = np.arange(len(job["cell"]))
    job.dataset.coords["location"] = (("cell", "axis"), np.c_[cells // 2, cells % 2], {"units": ""})
    (picture,) = drawn(fields.error_maps, [job])
    assert set(picture.figure.axes[0].collections[0].get_array().compressed()) == {3}


def test_errors_at_given_readings_do_not_pass_for_the_scores(four):
    context = {"is_recorded": True, "sensors": four[1]["position"].tolist()}
    honest = [changed(job, context) for job in four[1:3]]
    assert "held out" not in drawn(fields.time_space_errors, honest)[0].caption
    folded = [changed(job, error_series=2 * job["error_series"]) for job in honest]
    assert not drawn(fields.time_space_errors, folded)
    assert "held out" in drawn(fields.time_space_errors, folded[:1])[0].caption


def test_stages_have_units_members_and_their_own_series(four):
    jobs = [changed(job) for job in four]
    for job in jobs:
        job.dataset["rmse"].attrs["units"] = "m"
    (table,) = drawn(behaviour.stage_tables, jobs)
    row = dict(zip(table.header, next(r for r in table.rows if r[0] == "denkf"), strict=True))
    assert {"forecast RMSE (m)", "smoothed spread (m)", "innovation mean (sd)"} < set(row)
    assert row["members"] == "10"
    assert "inflation=1.1" in row["settings"]
    (picture,) = drawn(behaviour.stage_pictures, jobs[:1])
    names = ("error_forecast_series", "error_series", "error_smoothed_series")
    for line, name in zip(picture.figure.axes[0].lines, names, strict=True):
        np.testing.assert_allclose(line.get_ydata(), jobs[0][name][:, 1:].mean(axis=0), rtol=1e-5)


def test_the_burn_in_is_marked_and_the_reference_is_the_blind_forecast(four):
    for draw in (
        behaviour.error_over_time,
        behaviour.stage_pictures,
        behaviour.innovation_pictures,
    ):
        (picture,) = drawn(draw, four[:2])
        assert "burn-in" in picture.caption
        for ax in picture.figure.axes:
            assert ax.patches[0].get_width() == four[0]["time"][BURN_IN]
    assert not drawn(draw, [changed(four[0], {"burn_in": 0})])[0].figure.axes[0].patches
    panel = drawn(fields.time_space, four[:1])[0].figure.axes[1]
    assert panel.get_title() == "blind forecast"
    assert panel.patches[0].get_height() == four[0]["time"][BURN_IN]
    (ax,) = drawn(lines.state_lines, [Result(four[0].dataset.isel(cell=[0]))])[0].figure.axes
    assert ax.patches
    assert "blind forecast" in [text.get_text() for text in ax.get_legend().texts]


def test_a_blow_up_does_not_flatten_the_stages_or_the_innovations(four):
    job = changed(four[1])
    for name in ("error_forecast", "innovation_mean", "innovation_variance_ratio"):
        job[f"{name}_series"][:, -1] = 1e30
    for draw in (behaviour.stage_pictures, behaviour.innovation_pictures):
        assert all(ax.get_ylim()[1] < 100 for ax in drawn(draw, [four[0], job])[0].figure.axes)


def test_rank_histograms_share_a_scale(four):
    jobs = [changed(four[0], rank_histogram=1), changed(four[1], rank_histogram=np.eye(10)[0])]
    axes = drawn(behaviour.rank_histograms, jobs)[0].figure.axes
    assert axes[0].get_ylim() == axes[1].get_ylim()
    assert axes[0].get_ylim()[1] >= 10


@pytest.mark.parametrize(("reach", "is_shaded"), [(0.1, True), (0.9, False), (np.inf, False)])
def test_a_band_never_floods_its_panel(reach, is_shaded):
    ax, edge = Figure().add_subplot(ylim=(-1, 1)), np.full(9, reach)
    band(ax, np.arange(9), -edge, edge, "red")
    assert (bool(ax.collections), bool(ax.lines)) == (is_shaded, not is_shaded)
    assert ax.get_ylim() == (-1, 1)


# Frames give each page its width, since a headless window cannot be as narrow as a phone.
MEASURE = """<script>
onload = () => document.body.textContent = JSON.stringify(Array.from(frames, frame => {
  const page = frame.document, root = page.documentElement;
  page.querySelectorAll("details:not(nav *)").forEach(each => each.open = true);
  const box = selector => page.querySelector(selector).getBoundingClientRect();
  return {
    width: frame.innerWidth,
    overflow: root.scrollWidth - root.clientWidth,
    tops: ["h1", ".verdict", "table", "img", "#reading", "#diagnostics", "#troubles", "#reproduce"]
      .map(selector => box(selector).top),
    navigation: box("nav").height,
    broken: Array.from(page.images).filter(image => !image.naturalWidth).length,
    bold: page.querySelectorAll("b").length,
  };
}));
</script>"""


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
@pytest.mark.slow
def test_the_page_fits_a_desktop_and_a_phone(four, tmp_path, monkeypatch):
    # Figures of one width lay out alike, and drawing them all would take most of the time.
    monkeypatch.setattr(page, "_DIAGNOSTICS", ())
    monkeypatch.setattr(page, "_EXPLANATION", page._EXPLANATION[:2])
    monkeypatch.setattr(page, "against_settings", lambda *_: [])
    frames = ""
    for jobs in (four[:1], four, swept(four, 10)):
        (out := tmp_path / str(len(jobs))).mkdir()
        page.write_report(jobs, out)
        for width in WIDTHS:
            frames += f'<iframe src="{out.name}/report.html" width={width} height=800></iframe>'
    (tmp_path / "frames.html").write_text(MEASURE + frames)
    words = [
        *(CHROMIUM, "--headless", "--no-sandbox", "--disable-gpu", "--dump-dom"),
        *("--disable-background-networking", "--allow-file-access-from-files"),
        *(f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frames.html").as_uri()),
    ]
    done = subprocess.run(words, capture_output=True, text=True, timeout=60, check=True)
    found = json.loads(re.search("<body>(.*)</body>", done.stdout, re.S)[1])
    assert [each["width"] for each in found] == [*WIDTHS] * 3
    for each in found:
        assert (each["overflow"], each["broken"], each["bold"]) == (0, 0, 0), each
        assert each["tops"] == sorted(set(each["tops"])), each
        assert each["tops"][1] < 300, each
        assert each["navigation"] < 80, each
