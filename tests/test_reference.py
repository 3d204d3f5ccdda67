"""The reference covers all that is public, is up to date, and has examples that run."""

import doctest
import inspect
import re
import sys
from unittest import mock

import pytest

from filterbench.filters.parts.localization import HalfWidth
from filterbench.plugins.registry import registered
from filterbench.plugins.settings import Count, Positive, Probability, settings_of
from support import ROOT

# Only for this import: the checkout's `models` and `filters` must not be found by those names.
with mock.patch.object(sys, "path", [*sys.path, str(ROOT)]):
    from manual import markdown, pages, public, source
    from manual.allowed import allowed

NAMES = {name: each for module in public.MODULES for name, each in public.names_of(module).items()}


def with_docstring_part(part):
    ours = {name: each for name, each in NAMES.items() if name != "Array"}
    return [name for name, each in ours.items() if part in (each.__doc__ or "")]


def stored(page):
    return (pages.FOLDER / page).read_text(encoding="utf-8")


def test_every_public_name_member_setting_and_flag_has_its_text_and_the_pages_are_current():
    written = pages.all_pages()
    assert source.undocumented(written) == []
    assert pages.stale(written) == [], "run `make reference`"


def test_a_made_or_inherited_docstring_and_a_plain_comment_do_not_count(tmp_path, monkeypatch):
    (tmp_path / "sample.py").write_text(
        "import filterbench as fb\n"
        "class Sample(fb.Configurable):\n"
        "    #: Over two\n"
        "    #: lines.\n"
        "    told: int = 1\n"
        "    # A note for the maintainer.\n"
        "    untold: int = 2\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    sample = __import__("sample").Sample
    texts = {name: member.text for name, member in source.members(sample).items()}
    assert texts == {"told": "Over two lines.", "untold": ""}
    assert sample.__doc__
    assert source.undocumented({"page": source.docstring(sample)}) == ["Sample"]
    del sys.modules["sample"]


def test_a_changed_a_missing_and_a_left_over_page_are_stale(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "FOLDER", tmp_path)
    for name in ("same", "changed", "left"):
        (tmp_path / f"{name}.md").write_text("old")
    wanted = {"same.md": "old", "changed.md": "new", "missing.md": "new"}
    assert pages.stale(wanted) == ["changed.md", "left.md", "missing.md"]


def test_each_class_lists_every_setting_that_it_takes():
    for role, page in public.ROLE_PAGES.items():
        entries = dict(re.findall(r"^### `(\w+)`\n(.*?)(?=^##|\Z)", stored(page), re.M | re.S))
        for name in public.built_in(role):
            listed = re.findall(
                r"^\| `(\w+)`|`(\w+)` \((?:`|about|required|see)", entries[name], re.M
            )
            assert {*settings_of(registered(role)[name])} <= {a or b for a, b in listed}, name


def test_no_page_holds_an_address_a_path_of_this_machine_or_a_heading_twice():
    for path in pages.FOLDER.glob("*.md"):
        text = stored(path.name)
        assert not re.search(rf"0x[0-9a-f]{{6}}|<class |{re.escape(str(ROOT))}/", text), path.name
        anchors = [markdown.anchor(each) for each in re.findall(r"^#+ (.*)", text, re.M)]
        assert len(set(anchors)) == len(anchors), path.name


@pytest.mark.parametrize(
    ("hint", "words"),
    [
        (Count | None, "integer ≥ 1, or `null`"),
        (list[Probability], "list of numbers from 0 to 1"),
        (dict[str, Positive], "map from name to number > 0"),
        (HalfWidth, "number > 0, or `inf`"),
    ],
)
def test_allowed_values_in_words(hint, words):
    assert allowed(hint, {}) == words


@pytest.mark.parametrize("name", with_docstring_part("Args:"))
def test_the_arguments_described_are_those_taken(name):
    described = markdown.entries_of(inspect.getdoc(NAMES[name]), "Args")
    assert list(described) == list(inspect.signature(NAMES[name]).parameters)


@pytest.mark.parametrize("name", with_docstring_part(">>>"))
def test_the_example(name):
    example = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
