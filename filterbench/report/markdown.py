"""Tables as Markdown. A user's label stays text."""

import re
from collections.abc import Sequence

from .tables import Table


def _markdown_text(text: str) -> str:
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is no emphasis.
    return re.sub(r"[\\`*\[\]|#!~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def markdown(tables: Sequence[Table]) -> str:
    lines = []
    for table in tables:
        rule = [":--" if i in table.text_columns else "--:" for i in range(len(table.header))]
        header, *rows = ([*map(_markdown_text, row)] for row in (table.header, *table.rows))
        lines += [f"## {_markdown_text(table.title)}", ""]
        lines += [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
        lines += ["", _markdown_text(" ".join([table.verdict, *table.notes])), ""]
    return "\n".join(lines)
