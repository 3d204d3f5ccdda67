"""Markdown that reads alike as text, on a code host and on the site."""

import re
from collections.abc import Iterable, Sequence

from .public import homes

_SECTIONS = {"Args": "Argument", "Attributes": "Attribute"}
_CODE = re.compile(r"(`[^`]*`)")


def anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-")


def blocks(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def fenced(text: str, language: str = "text") -> str:
    return f"```{language}\n{text.strip()}\n```" if text.strip() else ""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Nothing, if there are no rows. A column that is empty throughout is left out."""
    cells = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    used = [column for column in range(len(header)) if any(row[column] for row in cells)]
    lines = [[row[column] for column in used] for row in (header, ["---"] * len(header), *cells)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if cells else ""


def linked(name: str) -> str:
    page, heading = homes()[name]
    return f"[`{name}`]({page}#{anchor(heading)})"


def prose(text: str, about: str = "") -> str:
    """Text of the source, with a link on each public name but the one that it is `about`."""
    parts = []
    for part in _CODE.split(text):
        if not part.startswith("`"):
            parts.append(part.replace("<", "&lt;"))
        elif (name := part.strip("`")) in homes() and name != about:
            parts.append(linked(name))
        else:
            parts.append(part)
    return "".join(parts)


def entries_of(docstring: str, title: str) -> dict[str, str]:
    """Those of its section `Args:` or `Attributes:`."""
    section = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", docstring, re.M)
    entries = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section[1] if section else "", re.M)
    return {name: " ".join(text.split()) for name, text in entries}


def rendered(docstring: str, about: str = "") -> str:
    """Its `Args:` and `Attributes:` become tables, and its `>>>` examples code."""
    parts = []
    for paragraph in docstring.split("\n\n"):
        if paragraph.startswith(">>>"):
            parts.append(fenced(paragraph, "pycon"))
        elif (title := paragraph.partition(":\n")[0]) in _SECTIONS:
            entries = entries_of(paragraph, title).items()
            rows = ([f"`{name}`", prose(text, about)] for name, text in entries)
            parts.append(table([_SECTIONS[title], "Meaning"], rows))
        else:
            parts.append(prose(paragraph, about))
    return blocks(*parts)
