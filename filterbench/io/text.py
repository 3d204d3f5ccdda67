"""From a file to its text: `read_bytes` unpacks it, and `decode` finds its encoding.

Text that is not Unicode is read as Windows-1252, unless it looks like another script.
"""

import codecs
import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.I)
_CHUNK = 1 << 22


def too_large(path: object, limit: int, what: str) -> InputError:
    return InputError(f"{path} is too large: the limit is {limit:,} {what}")


def read_bytes(path: Path, limit: int) -> bytes:
    """The content, unpacked if it is gzipped."""
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    if path.stat().st_size > limit:
        raise too_large(path, limit, "bytes")
    content = path.read_bytes()
    if content[:2] != b"\x1f\x8b":
        return content
    if int.from_bytes(content[-4:], "little") > limit:  # The size that gzip itself records.
        raise too_large(path, limit, "bytes unpacked, and it may be cut short")
    chunks, size = [], 0
    try:
        with gzip.open(path) as file:
            while chunk := file.read(_CHUNK):
                chunks.append(chunk)
                if (size := size + len(chunk)) > limit:
                    raise too_large(path, limit, "bytes unpacked")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None
    return b"".join(chunks)


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, indicate."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _is_surely_utf8(content: bytes, encoding: str) -> bool:
    """Whether a file is UTF-8 despite the encoding that was set, perhaps for other files."""
    try:
        text, other = content.decode(), content.decode(encoding, errors="replace")
    except (UnicodeError, LookupError):
        return False
    # Two bytes of a Chinese or Japanese code page may be UTF-8 by chance, but hardly three.
    is_wide = not text.isascii() and re.search("[\u0800-\uffff]", text) is not None
    return is_wide or len(other) == len(content)


def decode(
    content: bytes,
    name: object,
    encoding: str | None = None,
    notes: list[str] | None = None,
    *,
    is_piece: bool = False,
) -> str:
    """Text with plain line ends. What is not Unicode is taken as Windows-1252, with a note.

    Text in another script is refused, except in a piece of a stream, where it may be noise.
    """
    if not encoding and (declared := _DECLARED.match(content)):
        encoding = declared[1].decode()
    if encoding and _is_surely_utf8(content, encoding):
        encoding = "utf-8"
    known = marked_encoding(content) or encoding
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{name}: there is no encoding {known!r}; try cp1252 or cp1250") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"{name} is not {known} text: {error}") from None
        text = content.decode(errors="replace")
        damaged, how = text.count("\ufffd"), "UTF-8 with a few stray bytes"
        beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
        if beyond_ascii <= 4 * damaged and not is_piece:
            refuse_other_scripts(content, name)
        if beyond_ascii <= 2 * damaged:
            text, how = content.decode("cp1252", errors="replace"), "Windows-1252"
        if notes is not None:
            notes.append(f"Assumed: {name} is not valid UTF-8, and is read as {how}.")
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text[:4096]:
        raise InputError(f"{name} is not text; save a spreadsheet as CSV or xlsx")
    if "\r" not in text:
        return text
    # Python's csv module doubles the return on Windows, which would look like blank lines.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


# Noticing text that Windows-1252 would garble.

_CANDIDATES = ("gbk", "cp932", "cp949", "big5", "cp1251")
_WORD = re.compile(rb"[A-Za-z]{0,2}[\x80-\xff][A-Za-z\x80-\xff]*")
_WORDS_JUDGED = 2000
# What Western text puts beside a letter: spaces, quotes, dashes, and the signs of units.
_PUNCTUATION = re.compile("[\xa0‘’“”„«»–—…°²³µ€£]")
# These are how Windows-1252 shows the first bytes of kana and common kanji.
_RARE = re.compile("[\ufffdƒ‚†‡ˆ‰‹›˜]|[•™][A-Za-z]")


class CodePageError(InputError):
    """Text in a code page that the user has to name. `encodings` are those that can read it."""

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
