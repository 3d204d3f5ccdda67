"""One answer over several scenarios: each filter's score on each, as a table and a picture."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..plugins.settings import MISSING
from ..results.result import Result
from ..results.summary import as_csv
from . import style
from .comparison import Comparison
from .ranking import Standing
from .ranking_tables import lost_in_words, members
from .style import Picture
from .tables import Table, number
from .verdict import joined

_MOST_DRAWN_COLUMNS, _MOST_DRAWN_ROWS = 12, 40
_DARKEST_RATIO = 8.0  # To the column's best. A worse cell is shaded no darker.
_CELL_INCHES, _ROW_INCHES, _LETTER_INCHES = 1.25, 0.42, 0.075


class Cell(NamedTuple):
    """A filter's best job in one column. `standing` is None if it failed or was refused."""

    job: Result
    standing: Standing | None
    #: Its score over the column's best, turned so that more is worse; NaN if that is unknown.
    ratio: float


class Column(NamedTuple):
    title: str
    comparison: Comparison
    #: By the names of the rows.
    cells: dict[str, Cell]

    def ranks(self, row: str) -> bool:
        cell = self.cells.get(row)
        return bool(cell and cell.standing and cell.standing.rank)


@dataclass
class Grid:
    """Filters by scenarios. A leaderboard has a column for each scenario and number of members."""

    columns: list[Column]
    #: Best first.
    rows: list[str]
    #: The filters that a leaderboard was asked about. It is None for any other sweep.
    newcomers: list[str] | None

    @property
    def heading(self) -> str:
        return joined(list(dict.fromkeys(c.comparison.ranked.heading for c in self.columns)))


def grid_of(comparisons: Sequence[Comparison]) -> Grid | None:
    """The grid, where there are several scenarios that can be ranked, or a leaderboard."""
    ranked = [each for each in comparisons if each.contenders and each.is_judged]
    boards = [each for each in ranked if any("newcomers" in job.context for job in each.results)]
    if boards:
        columns = [column for board in boards for column in _by_size(board)]
        asked = (job.context.get("newcomers") or () for b in boards for job in b.results)
        newcomers = list(dict.fromkeys(name for names in asked for name in names))
    elif len(ranked) > 1:
        is_by_size = any("filter.members" in job.swept for each in ranked for job in each.results)
        columns, newcomers = [_column(each.title, each, is_by_size) for each in ranked], None
    else:
        return None
    seen: Counter[str] = Counter()
    for place, column in enumerate(columns):
        seen[column.title] += 1
        if seen[column.title] > 1:
            columns[place] = column._replace(title=f"{column.title} ({seen[column.title]})")
    rows = list(dict.fromkeys(row for column in columns for row in column.cells))
    return Grid(columns, _best_first(rows, columns), newcomers)


def _by_size(board: Comparison) -> Iterator[Column]:
    sizes = {job: job.value("filter.members") for job in board.results}
    scenario = board.results[0].scenario
    for size in sorted({each for each in sizes.values() if each is not MISSING}):
        own = [job for job in board.results if sizes[job] in (size, MISSING)]
        yield _column(f"{scenario} {size}", board.among(own), is_by_size=False)


def _column(title: str, comparison: Comparison, is_by_size: bool) -> Column:
    cells: dict[str, Cell] = {}
    for job in comparison.results:
        size = f" members={members(job)}" if is_by_size and members(job) else ""
        own = comparison.standings.get(job)
        with np.errstate(divide="ignore"):
            ratio = np.float64(own.ratio.value if own else np.nan) ** comparison.ranked.sign
        cells.setdefault(job.filter + size, Cell(job, own, float(ratio)))
    return Column(title, comparison, cells)


class Overall(NamedTuple):
    """One row over the columns that rank it. Less is better in each, and they count in order."""

    absent: bool
    #: A baseline claims no accuracy and so loses no runs, which must not put it first.
    is_baseline: bool
    #: The share of those columns in which it lost runs.
    unreliable: float
    #: The geometric mean of its ratios to the best; infinite if some column has none.
    ratio: float
    mean_rank: float


def _overall(row: str, columns: Sequence[Column]) -> Overall:
    cells = [column.cells[row] for column in columns if column.ranks(row)]
    if not (standings := [cell.standing for cell in cells if cell.standing]):
        return Overall(True, True, np.inf, np.inf, np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.exp(np.mean(np.log([cell.ratio for cell in cells])))
    return Overall(
        len(cells) < len(columns),
        bool(cells[0].job.context.get("baseline")),
        float(np.mean([own.lost_count > 0 for own in standings])),
        float(np.inf if np.isnan(ratio) else ratio),
        float(np.mean([own.rank or 0 for own in standings])),
    )


def _best_first(rows: Sequence[str], columns: Sequence[Column]) -> list[str]:
    return sorted(rows, key=lambda row: _overall(row, columns))


def grid_table(grid: Grid) -> Table:
    is_board = grid.newcomers is not None
    ran = [row for row in grid.rows if any(column.ranks(row) for column in grid.columns)]
    rows = [
        [row, *(_text(column.cells.get(row), is_board) for column in grid.columns)] for row in ran
    ]
    header = ["filter", *(column.title for column in grid.columns)]
    refusal = "; – is a refusal" * any("–" in cells for cells in rows)
    notes = [f"Each cell is the {grid.heading} of the filter's best job{refusal}."]
    if is_board:
        notes.append(
            "Each column is a scenario and a number of members, and a filter with no members is in "
            "every one. Its place there is in brackets, and * marks lost runs."
        )
    overall = [_overall(row, grid.columns) for row in ran]
    if any(np.isfinite(each.ratio) for each in overall):
        header.append("overall")
        for cells, each in zip(rows, overall, strict=True):
            cells.append(f"({number(each.ratio)})" if each.absent else number(each.ratio))
        notes.append(
            "Overall is the geometric mean of its ratios to the best; in brackets, over the "
            "columns that it has. Filters that ran everywhere come first, the most reliable first."
        )
    if len(ran) < len(grid.rows):
        notes.append(f"These ran nowhere: {', '.join(r for r in grid.rows if r not in ran)}.")
    answer = " ".join(_place_of(name, grid) for name in grid.newcomers or ()) or _answer(grid)
    title = "Leaderboard" if is_board else f"{grid.heading} on each scenario"
    return Table(title, header, rows, (0,), notes + _unequal_members(grid), answer)


def _text(cell: Cell | None, is_short: bool) -> str:
    if cell is None:
        return ""
    if (own := cell.standing) is None:
        return "–" if cell.job.context.get("refused") else "failed"
    score = number(own.score.value)
    if is_short:
        return f"{score}{'*' * bool(own.lost_count)} ({own.rank})".strip() if own.rank else ""
    return ", ".join(filter(None, [score, lost_in_words(own) * bool(own.lost_count)]))


def _answer(grid: Grid) -> str:
    everywhere = [row for row in grid.rows if not _overall(row, grid.columns).absent]
    if len(everywhere) < 2:
        return ""
    first, count = everywhere[0], len(grid.columns)
    own = _overall(first, grid.columns)
    lost = round(own.unreliable * count)
    among = f"Of the {len(everywhere)} that ran everywhere"
    reliability = f"It lost runs in {lost} of {count} columns" if lost else "It lost no run"
    size = f", and is {number(own.ratio)} times the best on average" * bool(np.isfinite(own.ratio))
    return f"{among}, {first} comes first. {reliability}{size}."


def _place_of(name: str, grid: Grid) -> str:
    """Where a newcomer stands, over the columns in which it ran."""
    columns = [column for column in grid.columns if column.ranks(name)]
    if not (standings := [own for column in columns if (own := column.cells[name].standing)]):
        return f"{name} ran on none of the scenarios."
    words, ratio = Counter(own.word for own in standings), _overall(name, columns).ratio
    counts = joined([f"{word} in {count}" for word, count in words.most_common()])
    size = f", and {number(ratio)} times the best on average" * bool(np.isfinite(ratio))
    return f"{name} ran in {len(columns)} of {len(grid.columns)} columns. It is {counts}{size}."


def _unequal_members(grid: Grid) -> list[str]:
    unequal = []
    for column in grid.columns:
        jobs = [cell.job for row, cell in column.cells.items() if cell.job.filter == row]
        sizes = {int(members(job)) for job in jobs if members(job)}
        unequal += [f"{column.title} ({min(sizes)} to {max(sizes)})"] if len(sizes) > 1 else []
    advice = "Set filter.members for equal terms."
    return [f"The members differ on {joined(unequal)}. {advice}"] if unequal else []


def grid_csv(grid: Grid) -> str:
    def score(cell: Cell | None) -> float | None:
        return cell.standing.score.value if cell and cell.standing else None

    rows = ([row, *(score(column.cells.get(row)) for column in grid.columns)] for row in grid.rows)
    return as_csv(["filter", *(column.title for column in grid.columns)], rows)


def grid_picture(grid: Grid) -> Iterator[Picture]:
    columns = grid.columns[:_MOST_DRAWN_COLUMNS]
    rows = [row for row in grid.rows if any(c.ranks(row) for c in columns)][:_MOST_DRAWN_ROWS]
    labels = [style.wrapped(row, 26) for row in rows]
    left = 0.45 + _LETTER_INCHES * max(len(line) for label in labels for line in label.split("\n"))
    width = min(_CELL_INCHES * len(columns), style.WIDTH_INCHES - left)
    height, top, edge = _ROW_INCHES * len(rows), 0.75, 0.1
    whole = np.array([left + width + edge, top + height + edge])
    figure = Figure(tuple(whole))
    ax = figure.add_axes((left / whole[0], edge / whole[1], width / whole[0], height / whole[1]))
    figure.suptitle(f"{grid.heading} on each scenario", y=1 - 0.08 / whole[1], fontsize=10)
    for y, row in enumerate(rows):
        job = next(column.cells[row].job for column in columns if row in column.cells)
        colour = style.look_of(job.filter, columns[0].comparison.filters)["color"]
        ax.plot(-0.5 - 0.12 * len(columns) / width, y, "o", color=colour, clip_on=False)
        for x, column in enumerate(columns):
            if cell := column.cells.get(row):
                fill, ink = _shades(cell)
                ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fc=fill, ec="white", lw=2))
                weight = (
                    "bold" if cell.standing and cell.standing.word in ("best", "equal") else None
                )
                text = _text(cell, is_short=False).replace(", ", "\n")
                ax.text(x, y, text, ha="center", va="center", color=ink, weight=weight, size=8.5)
    letters = int(width / len(columns) / _LETTER_INCHES)
    titles = [style.wrapped(column.title.replace("_", "_ "), letters) for column in columns]
    ax.set_xticks(range(len(columns)), [title.replace("_ ", "_") for title in titles])
    ax.set_yticks(range(len(rows)), labels)
    ax.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.tick_params(axis="y", pad=16)
    ax.spines[:].set_visible(False)
    caption = (
        f"{grid.heading} of each filter on each scenario. The best and its equals are bold, darker "
        "blue is further behind, and orange marks lost runs."
    )
    is_cut = len(columns) < len(grid.columns) or len(grid.rows) > _MOST_DRAWN_ROWS
    yield Picture("grid", caption + " The table has the rest." * is_cut, figure)


def _shades(cell: Cell) -> tuple[str | tuple[float, float, float, float], str]:
    """The colours of a cell and of its text."""
    if cell.standing is None or not cell.standing.rank:
        return "0.95", "0.4"
    if cell.standing.lost_count:
        return "#fdd0a2", "black"
    depth = np.log(np.clip(np.nan_to_num(cell.ratio, nan=1), 1, _DARKEST_RATIO))
    depth /= np.log(_DARKEST_RATIO)
    return colormaps["Blues"](0.05 + 0.8 * depth), "white" if depth > 0.6 else "black"
