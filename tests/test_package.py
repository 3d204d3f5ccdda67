"""The sdist, and the wheel built from it, in environments that cannot see the checkout."""

import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

import filterbench as fb
from support import ROOT
from support.environments import borrowing_environment, call

FOLDERS = {"filterbench": "", "conf": "conf/", "models": "models/", "filters": "filters/"}
# What tools leave in a checkout. The last are files that other tests are writing meanwhile.
LEFT_BY_TOOLS = shutil.ignore_patterns(
    *(".git", ".venv", ".peers", ".hypothesis", ".*_cache", "__pycache__", "*.egg-info", "*.tmp.*")
)
# Between them, these read docs/, examples/, pyproject.toml, stored results and package data.
SOME_QUICK_TESTS = (
    "tests/compat/test_formats.py",
    "tests/docs/test_reference.py",
    "tests/docs/test_manual.py",
    "tests/test_package.py::TestWheel",
)


def ignored(folder, names):
    made = {"build", "dist", "results"} if Path(folder) == ROOT else {"build"}
    return made | LEFT_BY_TOOLS(folder, names)


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Holds a copy of the checkout, its sdist and wheel, and an environment with the wheel."""
    home = tmp_path_factory.mktemp("wheel")
    source = shutil.copytree(ROOT, home / "source", ignore=ignored)
    # A new package and its data have to be found, and a compiled kernel left out.
    for name in ("new/__init__.py", "new/pages/view.svg", "__pycache__/kernel.nbi"):
        (source / "models" / name).parent.mkdir(exist_ok=True)
        (source / "models" / name).touch()
    call(sys.executable, "-m", "build", "--no-isolation", "-o", home, cwd=source)
    shutil.rmtree(source / "models/__pycache__")
    borrowing_environment(home / "env")
    install(home, *home.glob("*.whl"))
    return home


def install(home, *what):
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    call(home / "env/bin/python", "-m", "pip", "install", *flags, *what, cwd=home)


@pytest.mark.slow
@pytest.mark.xdist_group("wheel")
class TestSdist:
    @pytest.fixture
    def unpacked(self, home, tmp_path):
        with tarfile.open(next(home.glob("*.tar.gz"))) as sdist:
            sdist.extractall(tmp_path, filter="data")
        return tmp_path / f"filterbench-{fb.__version__}"

    def test_it_holds_all_that_the_makefile_needs(self, home, unpacked):
        folders = {*FOLDERS, ".ci", ".github", "benchmarks", "docs", "examples", "tests"}
        wanted = {name for name in files_in(home / "source") if name.split("/")[0] in folders}
        wanted |= {"Makefile", "CONTRIBUTING.md", "CITATION.cff", ".pre-commit-config.yaml"}
        assert wanted - files_in(unpacked) == set()
        assert [name for name in files_in(unpacked) if "__pycache__" in name] == []

    def test_it_installs_as_editable_and_passes_quick_tests(self, unpacked, tmp_path):
        python = borrowing_environment(tmp_path / "env")
        install(tmp_path, "--editable", unpacked)
        where = "import filterbench.models as m; print(m.__file__)"
        assert call(python, "-c", where, cwd=tmp_path).startswith(str(unpacked))
        printed = call(python, "-m", "pytest", "-m", "not slow", *SOME_QUICK_TESTS, cwd=unpacked)
        assert "passed" in printed
        assert "skipped" not in printed


@pytest.mark.xdist_group("wheel")
class TestWheel:
    def test_it_holds_every_file_and_no_other(self, home):
        wheel = zipfile.ZipFile(home / f"filterbench-{fb.__version__}-py3-none-any.whl")
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
        assert held == {
            f"filterbench/{prefix}{path}"
            for name, prefix in FOLDERS.items()
            for path in files_in(home / "source" / name)
        }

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
