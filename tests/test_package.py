"""The wheel, built from the sdist, in an environment that cannot see the checkout."""

import shutil
import subprocess
import sys
import zipfile

import pytest

from support import ROOT
from support.environments import borrowing_environment, call, copy_folders

FOLDERS = {"filterbench": "", "conf": "conf/", "models": "models/", "filters": "filters/"}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("wheel")
    copy_folders(FOLDERS, home / "source")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, home / "source")
    call(sys.executable, "-m", "build", "--no-isolation", "-o", home, cwd=home / "source")
    borrowing_environment(home / "env")
    install(home, *home.glob("*.whl"))
    return home


def install(home, what):
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    call(home / "env/bin/python", "-m", "pip", "install", *flags, what, cwd=home)


@pytest.mark.xdist_group("wheel")
class TestWheel:
    def test_it_holds_every_file(self, home):
        held = set(zipfile.ZipFile(next(home.glob("*.whl"))).namelist())
        wanted = {
            f"filterbench/{prefix}{path.relative_to(ROOT / name).as_posix()}"
            for name, prefix in FOLDERS.items()
            for path in (ROOT / name).rglob("*.*")
            if "__pycache__" not in path.parts
        }
        assert wanted <= held

    @pytest.mark.slow
    def test_the_command_works_anywhere(self, home, tmp_path):
        where = "import filterbench.models as m; print(m.__file__)"
        assert str(home) in call(home / "env/bin/python", "-c", where, cwd=tmp_path)
        call(home / "env/bin/filterbench", "runs=2", "steps=45", "out=a", cwd=tmp_path)
        assert "i155_high" in (tmp_path / "a/report.html").read_text()

    @pytest.mark.slow
    def test_the_example_plugin_joins_as_a_package_of_its_own(self, home, tmp_path):
        install(home, shutil.copytree(ROOT / "examples/clipped_enkf", tmp_path / "package"))
        filterbench = home / "env/bin/filterbench"
        assert "limit=4" in call(filterbench, "list", cwd=tmp_path)
        assert "FAIL" not in call(filterbench, "check", "clipped_enkf", cwd=tmp_path)
        words = [
            "-m",
            "filter=clipped_enkf,open_loop",
            "filter.limit=3",
            "runs=4",
            "steps=45",
            "out=a",
        ]
        assert "clipped_enkf is best" in call(filterbench, *words, cwd=tmp_path)

    @pytest.mark.slow
    def test_the_other_examples_run(self, home, tmp_path):
        printed = call(home / "env/bin/python", ROOT / "examples/plain_python.py", cwd=tmp_path)
        assert float(printed.split("LETKF, 8 members")[1].split()[0]) < 0.07
        words = ["-m", "model=rossler", "filter=enkf,open_loop", "runs=4"]
        plugin = "--plugin", ROOT / "examples/rossler.py"
        assert "enkf is best" in call(home / "env/bin/filterbench", *plugin, *words, cwd=tmp_path)

    @pytest.mark.slow
    def test_a_broken_package_leaves_the_rest_usable(self, home, tmp_path):
        info = tmp_path / "broken-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Name: broken\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("[filterbench.plugins]\nbroken = not_there\n")
        words = [home / "env/bin/python", "-m", "filterbench", "list"]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
        assert "the plugin broken (not_there) is left out: ModuleNotFoundError" in done.stderr
        assert "letkf" in done.stdout
