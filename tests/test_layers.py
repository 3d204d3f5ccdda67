"""Each contract of `make layers` can fail, and no circle passes through a package's __init__."""

import graphlib
import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from support import ROOT
from support.environments import INSIDE, call

CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"][
    "contracts"
]
# A contract, and an import that it forbids: from and to, below `filterbench.`.
PLANTED = [
    ("frame", "report.page", "models.linear"),
    ("frame", "protocols", "filters"),
    ("apart", "models.linear", "filters.parts.resampling"),
    ("apart", "filters.kalman.kf", "models.linear"),
    ("traffic", "models.linear", "models.traffic.road.grid"),
    ("layers", "numerics.arrays", "io.limits"),
    ("layers", "live.describe", "results.store"),
    ("families", "filters.particle.apf", "filters.kalman.kf"),
    ("families", "filters.parts.resampling", "filters.baselines.open_loop"),
    ("roads", "models.traffic.verdicts.judge", "models.traffic.corridor.model"),
    ("circles", "core.space", "core.interfaces"),
]
IMPORTS = """
import grimp, json
graph = grimp.build_graph("filterbench", cache_dir=None)
print(json.dumps({m: list(graph.find_modules_directly_imported_by(m)) for m in graph.modules}))
"""


@pytest.fixture
def tree(tmp_path):
    """The source, laid out as installed."""
    package, made = tmp_path / "filterbench", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "filterbench", package, ignore=made)
    for name in INSIDE:
        shutil.copytree(ROOT / name, package / name, ignore=made)
    return tmp_path


def plant(tree, importer, imported):
    with (tree / "filterbench" / f"{importer.replace('.', '/')}.py").open("a") as file:
        file.write(f"if TYPE_CHECKING:\n    import filterbench.{imported}\n")


def complaints(tree, contract):
    program = Path(sys.executable).with_name("lint-imports")
    words = [program, "--no-cache", "--contract", contract, ROOT / "pyproject.toml"]
    done = subprocess.run(words, cwd=tree, capture_output=True, text=True)
    return done.returncode, done.stdout.partition("Broken contracts")[2]


@pytest.mark.parametrize(("contract", "importer", "imported"), PLANTED)
def test_a_planted_import_breaks_its_contract(tree, contract, importer, imported):
    plant(tree, importer, imported)
    code, said = complaints(tree, contract)
    assert code == 1
    assert all(f".{name.rpartition('.')[2]}" in said for name in (importer, imported)), said


def test_every_contract_is_tried():
    assert {each["id"] for each in CONTRACTS} == {contract for contract, *_ in PLANTED}


def circle(tree):
    """import-linter looks for circles among siblings, and so misses those through their parent."""
    imports = json.loads(call(sys.executable, "-c", IMPORTS, cwd=tree))
    for each in next(each for each in CONTRACTS if each["id"] == "layers")["ignored_imports"]:
        importer, imported = each.split(" -> ")
        imports[importer].remove(imported)
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def test_no_module_imports_itself_by_any_way(tree):
    found = circle(tree)
    assert not found, " -> ".join(found)
    plant(tree, "models.linear", "models")
    assert set(circle(tree)) == {"filterbench.models", "filterbench.models.linear"}
