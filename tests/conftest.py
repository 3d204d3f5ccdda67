import os

# Before NumPy loads: the tests already use every core.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"

import gc
import traceback
from pathlib import Path
from types import SimpleNamespace

import pytest
from hydra.core.config_store import ConfigStore
from hypothesis import settings

from filterbench import errors
from filterbench.cli import main
from filterbench.plugins import registry
from support import ROOT
from support.compiling import take_turns

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
take_turns()
# Imports and compositions make many objects and little garbage. The default is 700.
gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _our_pictures_and_tables_must_not_fail(monkeypatch):
    """A report only notes that a registered picture or table failed, which no test would see."""

    def where_raised(error):
        files = [Path(frame.filename) for frame in traceback.extract_tb(error.__traceback__)]
        if any(file.is_relative_to(ROOT / "models") for file in files):
            raise error
        return errors.where_raised(error)

    monkeypatch.setattr("filterbench.report.additions.where_raised", where_raised)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys, request):
    """Runs `filterbench WORDS` in an empty folder."""
    monkeypatch.chdir(tmp_path)
    if not request.node.get_closest_marker("figures"):  # They are the slow part of a report.
        monkeypatch.setattr("filterbench.report.page.render", lambda every, *_: [[]] * len(every))
    # Plugins that a test loads must not reach the next one.
    for role in registry.ROLES:
        monkeypatch.setitem(registry._classes, role, dict(registry.registered(role)))
    monkeypatch.setattr(registry, "_files", [])
    # Hydra keeps an entry for each of them too.
    store = ConfigStore.instance().repo
    for role in registry.ROLES:
        kept = {f"{name}.yaml" for name in registry.registered(role)} & store.get(role, {}).keys()
        if role != "scenario":
            monkeypatch.setitem(store, role, {file: store[role][file] for file in kept})

    def run(*words):
        split = words[0].split() if len(words) == 1 else map(str, words)
        code = main(list(split))
        printed = capsys.readouterr()
        return SimpleNamespace(code=code, out=printed.out, err=printed.err)

    return run
