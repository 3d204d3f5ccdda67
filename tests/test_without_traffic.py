"""With models/traffic/ deleted, the rest still works; and the rest never speaks of it."""

import os
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from support import ROOT, general_filters
from support.environments import INSIDE, borrowing_environment, call, copy_folders, share_caches

# At the start of a word or of a part of a name, which leaves "broadcast" alone.
OF_ROADS = "bridge|detector|vehicle|road|corridor|earthquake|quake"
ROAD_WORD = re.compile(rf"(?<![A-Za-z])(?i:{OF_ROADS})|{OF_ROADS.title()}")
WHERE = """
import importlib.util, filterbench as fb
from filterbench import conf, filters, models, protocols, testing
for module in fb, filters, models, protocols, testing:
    for name in module.__all__:
        getattr(module, name)
assert importlib.util.find_spec("filterbench.models.traffic") is None
print(*(module.__file__ for module in (fb, conf, filters, models)), sep="\\n")
"""


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    copy = tmp_path_factory.mktemp("without_traffic")
    copy_folders(["filterbench", *INSIDE], copy)
    shutil.rmtree(copy / "models/traffic")
    share_caches(["filterbench", *INSIDE], copy)
    for name in INSIDE:
        (copy / "filterbench" / name).symlink_to(copy / name)
    return copy


@pytest.fixture(scope="module")
def python(copy):
    """Runs a Python in which the copy is installed, as it is for any process that it starts."""
    # In the checkout's own environment, the editable install would find the traffic models again.
    program = borrowing_environment(copy / ".venv", copy)
    inherited = ("PYTEST_", "PYTHONPATH")
    settings = {key: value for key, value in os.environ.items() if not key.startswith(inherited)}
    return lambda *words, cwd: call(program, *words, cwd=cwd, env=settings)


@pytest.mark.xdist_group("without_traffic")
class TestTheCopy:
    def test_it_is_what_is_imported(self, python, copy, tmp_path):
        files = python("-c", WHERE, cwd=tmp_path).splitlines()
        found = [Path(file).resolve().parent for file in files]
        assert found == [copy.resolve() / n for n in ("filterbench", "conf", "filters", "models")]

    @pytest.mark.slow
    def test_every_general_filter_runs(self, python, tmp_path):
        names = general_filters()
        words = "scenario=linear", f"filter={','.join(names)}", "steps=20", "runs=2", "out=a"
        python("-m", "filterbench", "-m", *words, cwd=tmp_path)
        rows = pd.read_csv(tmp_path / "a/summary.csv")
        assert sorted(rows["filter"][rows.beeq > 0]) == names

    @pytest.mark.slow
    def test_lorenz96_runs_to_a_report_with_figures(self, python, tmp_path):
        python("-m", "filterbench", "scenario=lorenz96", "steps=100", "out=a", cwd=tmp_path)
        page = (tmp_path / "a/report.html").read_text()
        assert "Error over time" in page
        assert 'src="data:image' in page

    @pytest.mark.parametrize("word", ["list", "--help"])
    def test_it_offers_only_what_is_there(self, python, tmp_path, word):
        printed = python("-m", "filterbench", word, cwd=tmp_path)
        assert "lorenz96" in printed
        assert "letkf" in printed
        assert not re.findall(f"{ROAD_WORD.pattern}|i155|nasch", printed)


@pytest.mark.parametrize("name", ["filterbench", "filters", "conf"])
def test_no_file_speaks_of_roads(name):
    left_out = {"__pycache__", "_compat"}  # Earlier releases had roads in the frame.
    files = [f for f in (ROOT / name).rglob("*") if f.is_file() and not left_out & set(f.parts)]
    assert files
    spoken = [
        f"{file.relative_to(ROOT)}:{number}: {line.strip()}"
        for file in files
        for number, line in enumerate([str(file.relative_to(ROOT)), *file.read_text().split("\n")])
        if ROAD_WORD.search(line)
    ]
    assert not spoken, "\n".join(spoken)


def test_the_words_are_found_inside_names_too():
    lines = ["Roads", "model.quake_input", "read_detectors", "NearestBridge", "MOST_VEHICLES"]
    assert list(filter(ROAD_WORD.search, [*lines, "np.broadcast_to", "Cambridge"])) == lines
