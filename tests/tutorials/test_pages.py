"""The tutorials' files agree with each other, and a stale page would be noticed."""

import json

import pytest

from support.claims import assert_states, is_quoted
from support.tutorials import TUTORIALS, notebook_of, pictures_of

pytestmark = pytest.mark.slow


def test_the_notebook_is_its_page():
    stored = json.loads((TUTORIALS / "own-filter.ipynb").read_text())
    assert stored == notebook_of("own-filter"), "edit own-filter.md, then `make tutorial-files`"


def test_the_pictures_are_those_that_the_pages_show():
    shown = [name for page in TUTORIALS.glob("*.md") for name in pictures_of(page.stem)]
    assert sorted(shown) == sorted(picture.name for picture in TUTORIALS.glob("*.png"))


@pytest.mark.parametrize(
    ("line", "holds"),
    [
        ("s4   restricted 0.99 [1,730] since 08:31; more", True),
        ("s4 restricted 0.97 [1,790] since 08:31; more", True),
        ("s4 closed 0.99 [1,730] since 08:31; more", False),
        ("s5 restricted 0.99 [1,730] since 08:31; more", False),
        ("s4 restricted 0.70 [1,730] since 08:31; more", False),
        ("s4 restricted 0.99 [2,730] since 08:31; more", False),
        ("s4 restricted 0.99 [1,730] since 08:32; more", False),
    ],
)
def test_a_quotation_holds_only_with_the_same_words_and_near_numbers(line, holds):
    assert is_quoted("s4 restricted 0.99 [1,730] since 08:31; ...", line) == holds


@pytest.mark.parametrize(
    ("sentence", "measured"), [("a magnitude {} at", 8), ("an intensity {} at", 7)]
)
def test_a_wrong_number_or_a_lost_sentence_is_noticed(sentence, measured):
    assert_states("bridges", "a magnitude {} at", 7)
    with pytest.raises(AssertionError):
        assert_states("bridges", sentence, measured)
