"""The site builds only if it is whole, and the docstrings' arguments and examples are right."""

import doctest
import inspect
import re
import shutil
import subprocess
import sys
from importlib import import_module
from typing import Annotated

import pytest

import filterbench as fb
from support import ROOT

MODULES = ("", ".models", ".filters", ".filters.parts", ".protocols", ".testing")
NAMES = {
    name: getattr(module, name)
    for module in (import_module(f"filterbench{part}") for part in MODULES)
    for name in module.__all__
}

# Run at the end of conf.py, in a copy of docs/.
FAULTS = """
from internals import shipped
from sample import Sample, Told

filterbench.__all__ += ["Sample", "Told", "forgotten"]
filterbench.Sample, filterbench.Told, filterbench.forgotten = Sample, Told, print
filterbench.compare.__doc__ = None
shipped("filter")["sample"] = Sample
filterbench.register_command("sample")(Sample.command)
shipped("command")["sample"] = Sample.command
"""
SAMPLE = '''
import argparse
import filterbench as fb

class Sample(fb.Configurable):
    #: Over two
    #: lines: with a colon.
    told: int = 1
    # A note for the maintainer.
    untold: int = 2

    def command(words):
        "A command."
        parser = argparse.ArgumentParser("filterbench sample", description="A command.")
        parser.add_argument("--mute")
        parser.parse_args(words)

class Told(Sample):
    """A class."""

    def prepare(self):
        pass
'''
PAGE = """
[A page](nowhere.md), [a heading](python.md#nowhere) and [a file](../../examples/nowhere.py).

```{eval-rst}
.. autoclass:: filterbench.Sample
   :members: told, untold, gone

.. autoclass:: filterbench.Told
   :members: prepare
```
"""


def with_docstring_part(part):
    ours = {name: each for name, each in NAMES.items() if name != "Array"}
    return [name for name, each in ours.items() if part in (each.__doc__ or "")]


@pytest.fixture(scope="module")
def faulty_site(tmp_path_factory):
    """The outcome of a build with one fault of each kind, and the folder of its pages."""
    pytest.importorskip("sphinx")
    home = tmp_path_factory.mktemp("site")
    docs = shutil.copytree(ROOT / "docs", home / "docs")
    shutil.copytree(ROOT / "examples", home / "examples")
    shutil.copy(ROOT / "CONTRIBUTING.md", home)
    (docs / "_site/sample.py").write_text(SAMPLE)
    (docs / "unlisted.md").write_text("# In no index\n")
    for name, addition in {"conf.py": FAULTS, "reference/testing.md": PAGE}.items():
        with (docs / name).open("a") as file:
            file.write(addition)
    words = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "docs", "site"]
    return subprocess.run(words, cwd=home, capture_output=True, text=True), home / "site"


@pytest.mark.slow
@pytest.mark.xdist_group("site")
class TestSite:
    @pytest.mark.parametrize(
        "complaint",
        [
            "'nowhere.md'",
            "'nowhere'",
            "examples/nowhere.py",
            "unlisted.md: WARNING: document isn't included",
            "filterbench.forgotten is public, and has no entry",
            "filterbench.compare has no docstring",
            ": Sample has no docstring",
            ": Sample.untold has no docstring",
            "filterbench.Sample.untold has no docstring",
            "filterbench.Told.prepare has no docstring",
            "filterbench sample mute has no docstring",
            "gone",
        ],
    )
    def test_a_fault_fails_the_build(self, faulty_site, complaint):
        done, _ = faulty_site
        assert done.returncode == 1
        assert complaint in done.stderr

    @pytest.mark.parametrize("page", ["filters", "testing"])
    def test_a_comment_is_shown_whole(self, faulty_site, page):
        text = (faulty_site[1] / f"reference/{page}.html").read_text()
        assert "Over two lines: with a colon." in " ".join(text.split())

    def test_the_table_of_filters_comes_before_their_entries(self, faulty_site):
        text = (faulty_site[1] / "reference/filters.html").read_text()
        assert text.index("What it is") < text.index('<section id="enkf">')

    def test_no_page_fetches_anything_or_shows_an_address_or_a_path(self, faulty_site):
        pages = list(faulty_site[1].rglob("*.html"))
        assert len(pages) > 30
        unwanted = rf'(src|<link[^>]*href)="(\w+:)?//|0x[0-9a-f]{{8}}|{re.escape(str(ROOT))}/'
        assert [page.name for page in pages if re.search(unwanted, page.read_text())] == []


@pytest.mark.parametrize(
    ("hint", "words"),
    [
        (Annotated[int, fb.Range(1)] | None, "integer ≥ 1, or `null`"),
        (list[Annotated[float, fb.Range(0, 1)]], "list of numbers from 0 to 1"),
        (dict[str, Annotated[float, fb.Range(0, exclude_low=True)]], "map from name to number > 0"),
        (Annotated[float, fb.Range(0, infinite=True)], "number ≥ 0, or `inf`"),
    ],
)
def test_allowed_values_in_words(hint, words, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/_site")
    assert import_module("allowed_values").allowed(hint, {}) == words


@pytest.mark.parametrize("name", with_docstring_part("Args:"))
def test_the_arguments_described_are_those_taken(name):
    section = re.search(r"^Args:\n((?: {4}.*\n?)+)", inspect.getdoc(NAMES[name]), re.M)[1]
    described = re.findall(r"^ {4}(\w+): ", section, re.M)
    assert described == list(inspect.signature(NAMES[name]).parameters)


@pytest.mark.parametrize("name", with_docstring_part(">>>"))
def test_the_example(name):
    example = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
