"""Tables as Markdown and LaTeX. A user's label stays text in both."""

import re
from collections.abc import Sequence

from .tables import Table

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "≈": r"$\approx$",
    "×": r"$\times$",
    # After a row's end, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def _markdown_text(text: str) -> str:
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is no emphasis.
    return re.sub(r"[\\`*\[\]|#!~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def markdown(tables: Sequence[Table]) -> str:
    lines = []
    for table in tables:
        rule = [":--" if i in table.text_columns else "--:" for i in range(len(table.header))]
        header, *rows = ([*map(_markdown_text, row)] for row in (table.header, *table.rows))
        lines += [f"## {_markdown_text(table.title)}", ""]
        lines += [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
        lines += ["", _markdown_text(" ".join([table.verdict, *table.notes])), ""]
    return "\n".join(lines)


def latex(tables: Sequence[Table]) -> str:
    lines = [r"% Needs \usepackage{booktabs}."]
    for table in tables:
        sides = "".join("l" if i in table.text_columns else "r" for i in range(len(table.header)))
        header, *rows = (
            " & ".join(map(_latex_text, r)) + r" \\" for r in (table.header, *table.rows)
        )
        caption = _latex_text(" ".join([f"{table.title}.", table.verdict, *table.notes]))
        lines += [r"\begin{table}", r"\centering\footnotesize", rf"\caption{{{caption}}}"]
        lines += [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", header, r"\midrule", *rows]
        lines += [r"\bottomrule", r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines)
