"""Tables as LaTeX that fits one column of a paper, and needs only booktabs."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from .ranking_tables import DIFFERENCE, LOST_RUNS, RATIO, STANDING
from .tables import Table, in_parts, naming_columns, with_columns

# Lengths are in points. The column is that of the class `article` with two columns, the narrowest
# in common use, and the letters' widths are those of Computer Modern at 8 points, rounded up.
_COLUMN, _GAP, _WIDEST_GAP, _LEAST_LABEL = 229.0, 5.0, 12.0, 48.0
_WIDTHS = {"il.,:;'![]": 2.4, " fjrst()-": 3.4, "0123456789–_/*acegoz": 4.3, "mw%#=+<>": 7.1}
_LOWER_CASE, _OTHER = 4.8, 6.8
_MOST_ROWS = 40  # A float cannot run over a page.
_TABLES_A_PAGE = 10  # LaTeX holds only so many floats back.

_SHORTER = {"members": "N", RATIO: "ratio (95%)", DIFFERENCE: "less best (95%)", LOST_RUNS: "lost"}
_MARKS = {"equal": "=", "identical": "=", "undecided": "?"}
_LOST = re.compile(r", lost (\d+) of (\d+)$")
_KEY = {
    "lost": "k/n is the lost runs, out of all.",
    "N": "N is the number of members.",
    "=": "= is equal to the best, within 5%.",
    "?": "? is not shown to differ from the best, nor to equal it.",
}
_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "≈": r"$\approx$",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    # After a row's end, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def latex(tables: Sequence[Table]) -> str:
    floats = [lines for table in tables for lines in _floats(_for_print(table))]
    lines = [r"% Needs \usepackage{booktabs}."]
    for count, each in enumerate(floats, 1):
        lines += [*each, *[r"\clearpage"] * (count % _TABLES_A_PAGE == 0), ""]
    return "\n".join(lines)


def _for_print(table: Table) -> Table:
    """A ranking with its leading columns alone, and its standings as marks beside the places."""
    if STANDING not in table.header:
        rows_of_text = [[_LOST.sub(r" [\1/\2]", cell) for cell in row] for row in table.rows]
        key = [_KEY["lost"]] * (rows_of_text != table.rows)
        return replace(table, rows=rows_of_text, notes=key + table.notes)
    rows = [dict(zip(table.header, row, strict=True)) for row in table.rows]
    marks = [_MARKS.get(row[STANDING], "") for row in rows]
    for row, mark in zip(rows, marks, strict=True):
        if LOST_RUNS in row:
            row[LOST_RUNS] = row[LOST_RUNS].replace("none", "0").replace(" of ", "/")
            row[LOST_RUNS] = row[LOST_RUNS].removeprefix("lost ")
        if "#" in row:
            row["#"] += mark
        if row[STANDING] in ("failed", "refused"):
            row["filter"] += f" ({row[STANDING]})"
    header = [_SHORTER.get(name, name) for name in table.header]
    key = [text for sign, text in _KEY.items() if sign in (*header, *marks)]
    words = tuple(k for k, name in enumerate(header) if name in ("#", "filter"))
    short = Table(table.title, header, [[*row.values()] for row in rows], words, [], table.verdict)
    kept = [k for k, name in enumerate(table.header) if name not in (STANDING, *table.expendable)]
    return replace(with_columns(short, kept), notes=key + table.notes)


def _floats(table: Table) -> Iterator[list[str]]:
    starts = range(0, max(len(table.rows), 1), _MOST_ROWS)
    for start in starts:
        some = replace(table, rows=table.rows[start : start + _MOST_ROWS])
        caption = f"{table.title}, continued." if start else f"{table.title}. {table.verdict}"
        lines = [r"\begin{table}[htbp]", rf"\caption{{{_text(caption, _COLUMN / 2)}}}"]
        lines.append(r"\fontsize{8}{10}\selectfont")
        parts = in_parts(some, lambda part: _room(part) >= _LEAST_LABEL, naming_columns(table))
        for place, part in enumerate(parts):
            # Each part is a float of its own, as a grid's parts together may be taller than a page.
            if place:
                yield [*lines, r"\end{table}"]
                lines[1] = rf"\caption{{{_text(table.title, _COLUMN / 2)}, continued.}}"
                del lines[3:]
            lines += [r"\begin{center}", *_tabular(part), r"\end{center}"]
        if table.notes and start == starts[-1]:
            lines.append(rf"{{\raggedright {_text(' '.join(table.notes), _COLUMN / 2)}\par}}")
        yield [*lines, r"\end{table}"]


def _width(text: str) -> float:
    def of_letter(letter: str) -> float:
        known = (width for letters, width in _WIDTHS.items() if letter in letters)
        return next(known, _LOWER_CASE if letter.islower() else _OTHER)

    return sum(map(of_letter, text))


def _column_widths(table: Table) -> list[float]:
    """A heading goes on in further lines where it is wider than its figures."""
    return [
        max(map(_width, [*heading.split(), *cells]), default=0)
        for heading, *cells in zip(table.header, *table.rows, strict=True)
    ]


def _label_column(table: Table) -> int | None:
    """The widest column of words, which folds to take the width that is left."""
    return max(table.text_columns, key=_column_widths(table).__getitem__, default=None)


def _room(table: Table) -> float:
    """The width that the other columns leave for the labels."""
    widths, label = _column_widths(table), _label_column(table)
    return _COLUMN - sum(width + _GAP for k, width in enumerate(widths) if k != label)


def _tabular(table: Table) -> list[str]:
    widths, label, room = _column_widths(table), _label_column(table), _room(table)
    sides = ["l" if k in table.text_columns else "r" for k in range(len(widths))]
    rows = [[_text(cell) for cell in row] for row in table.rows]
    if label is not None and widths[label] > room:
        sides[label] = rf"p{{\dimexpr\linewidth-{_COLUMN - room:.0f}pt\relax}}"
        for cells, row in zip(rows, table.rows, strict=True):
            cells[label] = rf"\raggedright {_text(row[label], room)}"
    header = [
        _text(name) if _width(name) <= width else _stacked(name, sides[k] == "r")
        for k, (name, width) in enumerate(zip(table.header, widths, strict=True))
    ]
    first, *body = (" & ".join(row) + r" \tabularnewline" for row in (header, *rows))
    opening = rf"\begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}"
    spare = max(room - (0 if label is None else widths[label]), 0) / max(len(widths) - 1, 1)
    spacing = rf"\setlength{{\tabcolsep}}{{{min(_GAP + spare, _WIDEST_GAP) / 2:.1f}pt}}"
    rules = [r"\toprule", first, r"\midrule", *body, r"\bottomrule"]
    return [spacing, opening, *rules, r"\end{tabular}"]


def _stacked(heading: str, is_right: bool) -> str:
    lines = r"\\".join(map(_text, heading.split()))
    return rf"\shortstack[{'r' if is_right else 'l'}]{{{lines}}}"


def _text(text: str, room: float = _COLUMN) -> str:
    """A user's text as text. A word that is wider than `room` may break, first after _ or =."""
    words = []
    for word in text.split():
        pieces = [word] if _width(word) <= room else re.findall(r"[^_=]{1,10}[_=]?|[_=]", word)
        words.append(r"\allowbreak{}".join("".join(map(_letter, piece)) for piece in pieces))
    return " ".join(words)


def _letter(letter: str) -> str:
    """pdfLaTeX has no Greek in text, and scientists' labels often have some."""
    if "α" <= letter <= "ω" and letter not in "ος":
        name = unicodedata.name(letter).split()[-1].lower()
        return rf"$\{name.replace('lamda', 'lambda')}$"
    return _ESCAPES.get(letter, letter)
