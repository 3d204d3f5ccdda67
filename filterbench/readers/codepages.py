"""Noticing text that Windows-1252 would garble."""

import re
from contextlib import suppress

from ..core.errors import InputError

_CANDIDATES = ("gbk", "cp932", "cp949", "big5", "cp1251")
_WORD = re.compile(rb"[A-Za-z]{0,2}[\x80-\xff][A-Za-z\x80-\xff]*")
_WORDS_JUDGED = 2000
# What Western text puts beside a letter: spaces, quotes, dashes, and the signs of units.
_PUNCTUATION = re.compile("[\xa0‘’“”„«»–—…°²³µ€£]")
# These are how Windows-1252 shows the first bytes of kana and common kanji.
_RARE = re.compile("[\ufffdƒ‚†‡ˆ‰‹›˜]|[•™][A-Za-z]")


class CodePageError(InputError):
    """Text in a code page that only its owner knows. `encodings` are those that can read it."""

    encodings: tuple[str, ...] = ()


def _is_western(word: bytes) -> bool:
    """Whether its accents stand among plain letters, one or two at a time."""
    text = word.decode("cp1252", errors="replace")
    if _RARE.search(text) and len(text) > 1:
        return False
    plain = sum(character.isascii() for character in text)
    for run in re.findall(r"[^\0-\x7f]{2,}", text):
        letters = _PUNCTUATION.sub("", run)
        if not letters:
            continue
        needed = 1 if letters.islower() or len(letters) == 1 else 2
        if len(letters) > 3 or not letters.isalpha() or plain < max(needed, len(letters) - 1):
            return False
    return True


def refuse_other_scripts(content: bytes, name: object) -> None:
    """Refuse bytes that are not UTF-8, if they look like Chinese, Japanese, Korean or Cyrillic."""
    words: dict[bytes, int] = {}
    for _, word in zip(range(_WORDS_JUDGED), _WORD.finditer(content), strict=False):
        words.setdefault(word[0], word.start())
    foreign = [start for word, start in words.items() if not _is_western(word)]
    if len(foreign) < max(len(words) / 3, 1):
        return
    begin = content.rfind(b"\n", 0, foreign[0]) + 1
    lines = content[begin : begin + 100_000].splitlines()
    readings = {}
    for encoding in _CANDIDATES:
        with suppress(UnicodeError):
            text = b"\n".join(lines[:-1] or lines).decode(encoding)
            readings[encoding] = re.findall(r"[^\0-\x7f]+", text)[0][:12]
    if readings:
        line = content.count(b"\n", 0, begin) + 1
        seen = ", ".join(f"{text!r} as {encoding}" for encoding, text in readings.items())
        error = CodePageError(
            f"{name} is neither UTF-8 nor Western text: line {line} has {seen}. Save it as UTF-8"
        )
        error.encodings = tuple(readings)
        raise error
