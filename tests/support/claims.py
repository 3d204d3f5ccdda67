"""Whether what a page quotes and states is what the product gave."""

import re

import pytest

from support.tutorials import Followed, text_of

# The digits of dates, clock times and names are words, and have to be the same.
_NUMBER = r"(?<![\w:.-])(\d{1,3},\d{3}(?![\d.])|\d+\.\d+|\d+)(?![\w:-])"
# Filters round as the processor suits, so a score may move within its sampling error.
_SHARE, _MARGIN = 0.1, 0.02


def _value(number: str) -> float:
    return float(number.replace(",", ""))


def is_quoted(quotation: str, line: str) -> bool:
    """The same words, and nearly the same numbers. `...` stands for anything."""
    parts = re.split(_NUMBER, " ".join(quotation.split()))
    words = [re.escape(part).replace(re.escape("..."), ".*") for part in parts[::2]]
    found = re.fullmatch(_NUMBER.join(words), " ".join(line.split()))
    quoted = pytest.approx(list(map(_value, parts[1::2])), rel=_SHARE, abs=_MARGIN)
    return found is not None and list(map(_value, found.groups())) == quoted


def assert_quotations_hold(followed: Followed) -> None:
    """Every quoted line was printed by the code before it, and in that order."""
    assert followed.quotations()
    for quotation, printed in followed.quotations():
        lines = iter(printed.splitlines())
        for quoted in quotation.splitlines():
            if quoted != "...":
                assert any(is_quoted(quoted, line) for line in lines), f"{quoted}\n\n{printed}"


def assert_states(name: str, sentence: str, *measured: float, share: float = _SHARE) -> None:
    """The page has this sentence, with nearly the measured numbers in the places of its `{}`."""
    text = " ".join(text_of(name).replace("\n> ", "\n").split())
    found = re.search(_NUMBER.join(map(re.escape, sentence.split("{}"))), text)
    assert found, f"{name}.md no longer says: {sentence}"
    stated = list(map(_value, found.groups()))
    assert stated == pytest.approx(list(map(float, measured)), rel=share), sentence
