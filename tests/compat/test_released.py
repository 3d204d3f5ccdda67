"""Programs, commands and files of every release still work. support/release.py records one."""

import gzip
import json
import pkgutil
import shutil
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import filterbench as fb
from filterbench import filters, models
from support import corrected, release, surface

RELEASES = sorted(Path(__file__).parents[1].joinpath("released").iterdir())
# Defaults that gave a misleading result. Each key still takes its old value.
CORRECTED_DEFAULTS = (
    "memory was 3.0, and is None",
    "corridor: runs was 2, and is 1",
    # A corridor's noise and taper, tuned again once its speed had an offset.
    *(
        f"{scenario}: {change}"
        for scenario in ("corridor", "closure")
        for change in (
            "model.waves.congested_kmh was 18.5, and is 20.0",
            "model.background.noise was 0.45, and is 0.6",
            "filter.half_width was 6, and is 3",
            "filter=local_enkf filter.half_width was 6, and is 3",
            # None takes the fitted error of the flows, and 400 veh/h where there is none.
            "observation.flow_sigma was 400.0, and is None",
        )
    ),
)
# The releases whose estimates on a corridor have been corrected since. Each has the overrides
# with which today's scores are of the same stations as its own.
CORRECTED_CORRIDORS = {"f0f2dc9": "detectors.folds=0", "ea2a429": "", "dfc3105": "", "79e5841": ""}
# Differences that break nothing that the manual promised, each with the reason.
HARMLESS = {
    "filterbench.protocols.Switching: users now have to write space",  # Every model has one.
    # The live command's own plumbing for detector rows, which no page described.
    "filterbench.Twin.reading is gone",
    "filterbench.Twin.wiring is gone",
    "filterbench.filters.Interpolation: the default of memory was 3.0",
    # Those of `CORRECTED_DEFAULTS`; the two records have also gained the speed's settings.
    "filterbench.models.Stations: the default of flow_sigma was 400.0",
    "filterbench.models.CorridorModel: the default of waves was Waves(congested_kmh=18.5, "
    "lifetime_min=16.0, free_noise=0.16, congested_noise=0.75, turning_width=0.7)",
    "filterbench.models.CorridorModel: the default of background was Background(noise=0.45, "
    "correlation_km=1.5, own_share=0.3, return_min=100.0)",
    # The methods of `Confounded`, which was marked as internal.
    "filterbench.models.CorridorModel.mode_causes is gone",
    "filterbench.models.CorridorModel.mode_penalty is gone",
    "filterbench.models.CorridorModel.territories is gone",
    "filterbench.filters.MultipleModelEnKF.territories is gone",  # No page described it.
}


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture(scope="module")
def released(folder):
    return surface_of(folder)


@cache
def surface_of(folder):
    return json.loads((folder / "surface.json").read_text())


@pytest.fixture
def work(folder, tmp_path):
    """A folder with the release's examples, and the readings that it exported."""
    shutil.copytree(folder / "examples", tmp_path / "examples")
    shutil.copy(folder / "readings.csv", tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    file = tmp_path_factory.mktemp("export") / "readings.csv"
    file.write_text("to be replaced")
    release.run(release.EXPORT, file.parent)
    return file.read_text()


def assert_holds(found, expected, where="", is_corrected=False):
    """Everything in `expected` is in `found`, which may have further keys.

    With `is_corrected`, a corridor's estimates and verdicts need only their form.
    `corrected` judges their values.
    """
    if is_corrected and where.endswith("/bottlenecks"):
        assert all(old.keys() <= new.keys() for new in found for old in expected), where
    elif is_corrected and "/verdicts/" in where and not isinstance(expected, dict):
        assert isinstance(found, str) == isinstance(expected, str), where
    elif isinstance(expected, dict):
        assert expected.keys() <= found.keys(), where
        for key, value in expected.items():
            assert_holds(found[key], value, f"{where}/{key}", is_corrected)
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for index, value in enumerate(expected):
            assert_holds(found[index], value, f"{where}/{index}", is_corrected)
    elif is_corrected and is_estimate(where) and isinstance(expected, float | None):
        assert isinstance(found, float | None), where
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-6), where
    else:
        assert found == expected, where


def is_estimate(where):
    return not corrected.ESTIMATES.isdisjoint(where.split("/"))


def assert_as_good(found, expected):
    """For the live lines, or the comparison, of one of `CORRECTED_CORRIDORS`."""
    assert_holds(found, expected, is_corrected=True)
    if isinstance(expected, list):
        corrected.assert_lines_as_good(found, expected)
    else:
        corrected.assert_scores_as_good(found, expected)


def recorded_lines(folder):
    """What the release's live command wrote before its checkpoint, and after it."""
    before = gzip.decompress((folder / "live/before.jsonl.gz").read_bytes()).decode()
    return before, (folder / "live/resumed.jsonl").read_text()


def parsed(text):
    return list(map(json.loads, text.splitlines()))


def python_breaches(released):
    found = surface.python_breaches(released["python"], surface.python_surface())
    return [each for each in found if each not in HARMLESS]


def test_names_and_signatures(released):
    breaches = python_breaches(released)
    assert not breaches, "\n".join(breaches)


def test_public_names_import_from_their_old_modules(released):
    for path, names in released["modules"].items():
        for name in names:
            public = next(each for each in released["python"] if each.endswith(f".{name}"))
            assert getattr(import_module(path), name) is pkgutil.resolve_name(public), path


def test_an_old_module_offers_no_private_name():
    with pytest.raises(ImportError, match="load_built_in"):
        from filterbench.core.registry import load_built_in  # noqa: F401


def test_flags(released):
    for name, flags in released["commands"].items():
        assert list(surface.flag_breaches(flags, surface.flags(name))) == [], name


def test_listed_names(released):
    listed = surface.listed_names()
    for group, names in released["names"].items():
        assert set(names) <= set(listed[group]), group


@cache
def todays_config(scenario):
    filters = {name for each in RELEASES for name in surface_of(each)["names"]["filter"]}
    return surface.config(scenario, sorted(filters))


def test_config_keys_and_defaults(released):
    breaches = []
    for name, config in released["configs"].items():
        # An empty section of another kind of scenario need not be shown; see the next test.
        kept = {key: value for key, value in config.items() if (key, value) != ("detectors", {})}
        today = todays_config(name)
        breaches += [f"{name}: {each}" for each in surface.config_breaches(kept, today)]
    breaches = [each for each in breaches if not each.endswith(CORRECTED_DEFAULTS)]
    assert not breaches, "\n".join(breaches)


def test_a_twin_still_takes_an_empty_detectors_section(command):
    done = command("scenario=linear detectors={} steps=5 runs=1")
    assert done.code == 0, done.err


class TestTheComparisonItself:
    @pytest.mark.parametrize(
        ("changed", "breach"),
        [
            (lambda name, *overrides, more=1: None, None),
            (lambda title, *overrides: None, "the parameter name is gone"),
            (lambda name, *overrides, more: None, "the new parameter more is required"),
            (lambda more=1, name="", *overrides: None, "name has moved from place 0 to 1"),
            (lambda *overrides, name: None, "name was POSITIONAL_OR_KEYWORD, and is KEYWORD_ONLY"),
        ],
    )
    def test_a_changed_argument(self, released, monkeypatch, changed, breach):
        monkeypatch.setattr(fb, "load_scenario", changed)
        found = [each for each in python_breaches(released) if "load_scenario" in each]
        assert f"filterbench.load_scenario: {breach}" in found if breach else found == []

    def test_a_removed_name_or_method(self, released, monkeypatch):
        monkeypatch.setattr(filters, "__all__", set(filters.__all__) - {"LETKF"})
        monkeypatch.delattr(fb.Live, "forecast")
        gone = {"filterbench.filters.LETKF is gone", "filterbench.Live.forecast is gone"}
        assert gone <= set(python_breaches(released))

    def test_a_changed_default(self, released, monkeypatch):
        monkeypatch.setitem(fb.compare.__kwdefaults__, "runs", 11)
        monkeypatch.setitem(models.Lorenz96.__init__.__kwdefaults__, "size", 41)
        assert {
            "filterbench.compare: the default of runs was 10",
            "filterbench.models.Lorenz96: the default of size was 40",
        } <= set(python_breaches(released))

    def test_a_new_abstract_method(self, released, monkeypatch):
        monkeypatch.setattr(fb.Model, "__abstractmethods__", {"initial", "step", "more"})
        assert "filterbench.Model: users now have to write more" in python_breaches(released)

    def test_a_changed_flag(self, released):
        old = released["commands"]["report"]
        new = {key: value for key, value in old.items() if key != "--out"}
        new["--figures"] = old["--figures"] | {"choices": ["svg"], "default": "'svg'"}
        assert list(surface.flag_breaches(old, new)) == [
            "--out is gone",
            "--figures: its default was None, and is 'svg'",
            "--figures takes only ['svg']",
        ]

    def test_a_changed_key(self, released):
        old = released["configs"]["linear"]
        new = {key: value for key, value in old.items() if key != "seed"} | {"runs": 9, "more": 1}
        assert list(surface.config_breaches(old, new)) == ["runs was 10, and is 9", "seed is gone"]


class TestExamples:
    @pytest.fixture
    def numbers(self, folder):
        return json.loads((folder / "numbers.json").read_text())

    @pytest.mark.slow
    def test_plain_python(self, work, numbers):
        assert_holds(release.plain_python(work), numbers["plain_python"])

    @pytest.mark.parametrize("name", release.COMPARISONS)
    @pytest.mark.slow
    def test_comparisons(self, folder, work, numbers, name):
        if name not in numbers:
            pytest.skip("that release had no such example")
        if name == "corridor" and folder.name in CORRECTED_CORRIDORS:
            found = release.comparison(name, work, CORRECTED_CORRIDORS[folder.name])
            assert_as_good(found, numbers[name])
            if "rmse_analysis" in (old := numbers[name]["interpolation"]):
                # No correction touched the interpolation between held-out stations.
                kept = {key: old[key] for key in ("rmse", "rmse_analysis", "spread", "crps")}
                assert_holds(found["interpolation"], kept)
        else:
            assert_holds(release.comparison(name, work), numbers[name])

    @pytest.mark.slow
    def test_check(self, work):
        outcomes = {line.split()[0] for line in release.run(release.CHECK, work).splitlines()}
        assert "pass" in outcomes
        assert "FAIL" not in outcomes

    def test_export(self, folder, exported):
        assert exported == (folder / "readings.csv").read_text()


@pytest.mark.parametrize("resumes", [True, False], ids=["from its checkpoint", "from the start"])
def test_live_gives_the_lines_of_the_release(folder, work, command, resumes):
    before, after = recorded_lines(folder)
    if resumes:
        shutil.copy(folder / "live/state.npz", work)
        (work / "estimates.jsonl").write_text(before)
    shutil.copy(work / "readings.csv", work / "growing.csv")
    done = command(release.LIVE)
    assert done.code == 0, done.err
    assert (f"Resuming after {len(before.splitlines())} intervals" in done.err) == resumes
    assert "is not the file that was being read" not in done.err
    found, expected = parsed((work / "estimates.jsonl").read_text()), parsed(before + after)
    is_corrected, kept = folder.name in CORRECTED_CORRIDORS, len(before.splitlines())
    assert_holds(found, expected, is_corrected=is_corrected)
    if resumes or is_corrected:
        assert (found[:kept] == expected[:kept]) == resumes
    if is_corrected:
        corrected.assert_lines_as_good(found, expected)


def changed(values, path, change, where=()):
    """A copy, with `change` made to each number below the keys of `path`."""
    if isinstance(values, dict):
        return {key: changed(each, path, change, (*where, key)) for key, each in values.items()}
    if isinstance(values, list):
        return [changed(each, path, change, where) for each in values]
    return change(values) if path in "/".join(where) and isinstance(values, float) else values


@pytest.mark.parametrize("name", CORRECTED_CORRIDORS)
class TestFaultsInACorrectedCorridor:
    """They are planted in recorded numbers, which pass without them."""

    FOLDER, LATER = RELEASES[0].parent, "79e5841"

    @pytest.mark.parametrize(
        ("path", "change", "words"),
        [
            ("density/mean", lambda x: 1.3 * x, "further from the truth"),
            ("density/mean", lambda x: 30.0, "further from the truth"),
            ("forecast/density/mean", lambda x: x + 15, "further from the truth"),
            ("density/high", lambda x: 3 * x, "further from the truth"),
            ("density/low", lambda x: None, "further from the truth"),
            ("whole road/median", lambda x: 60 * x, "travel_time"),
            ("whole road", lambda x: 1.2 * x, "travel_time contradicts"),
            ("all links", lambda x: x + 1, "queue_length contradicts"),
            ("Caruthersville/high", lambda x: x / 2, "damage"),
            ("position", lambda x: x + 0.001, "position"),
        ],
    )
    def test_in_the_live_lines(self, name, path, change, words):
        old, new = (parsed("".join(recorded_lines(self.FOLDER / n))) for n in (name, self.LATER))
        assert_as_good(new, old)
        with np.errstate(invalid="ignore"), pytest.raises(AssertionError, match=words):
            assert_as_good(changed(new, path, change), old)

    @pytest.mark.parametrize("factor", [0.4, 1.4])
    @pytest.mark.parametrize("key", ["beeq", "rmse", "spread", "crps", "members"])
    def test_in_the_scores(self, name, key, factor):
        old = json.loads((self.FOLDER / name / "numbers.json").read_text())["corridor"]
        assert_as_good(old, old)
        with pytest.raises(AssertionError, match=key):
            assert_as_good(changed(old, f"mm_enkf/{key}", lambda x: factor * x), old)


def test_a_corridors_checkpoint_opens_with_the_estimate_that_it_had(folder):
    from filterbench.io import storage
    from filterbench.models.traffic.commands.live.follower import Follower
    from filterbench.models.traffic.commands.live.setup import Setup

    path = folder / "live/state.npz"
    follower = Follower(Setup(**storage.load(path)[0]["extra"]["setup"]), 2, [], [], print)
    follower.restore(path)
    last = parsed(recorded_lines(folder)[0])[-1]
    estimate = follower.live.estimate()
    assert (estimate["step"], estimate["density"]) == (last["step"], last["density"])
