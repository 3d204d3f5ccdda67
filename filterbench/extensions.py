"""How a plugin adds scores, pictures, tables, commands, live output and config files."""

import os
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from .errors import InputError
from .plugins.registry import add, check_name
from .scores.base import Score, ScoreFunction, as_score

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from .live.describe import Moment
    from .report.comparison import Comparison
    from .report.style import Picture
    from .report.tables import Table

Scoring = TypeVar("Scoring", bound=type[Score] | ScoreFunction)
Draw = Callable[["Comparison"], "Figure | Axes | Iterable[Picture] | None"]
Tabulate = Callable[["Comparison"], "DataFrame | Table | None"]
Open = Callable[["Comparison"], "Iterable[object] | None"]
Export = Callable[[Sequence["Comparison"]], "DataFrame | None"]
Summarize = Callable[[Sequence["Comparison"]], "DataFrame | Table | Picture | None"]
Command = Callable[[list[str]], int | None]
LiveOutput = Callable[["Moment"], object]
Output = TypeVar("Output", bound=LiveOutput)
F = TypeVar("F", bound=Callable[..., Any])


def register_score(name: str) -> Callable[[Scoring], Scoring]:
    """Add a score to every run: a function `(belief, truth) -> float`, or a `Score` class.

    The function is called at each step with the belief about the scored variables, and their true
    values. Results hold its time mean as `NAME`, and its values as `NAME_series`.
    """
    check_name(name)

    def decorate(given: Scoring) -> Scoring:
        add("score", name, as_score(given, name))
        return given

    return decorate


def register_picture(name: str) -> Callable[[Draw], Draw]:
    """Add a picture to the report: a function from a `Comparison` to a matplotlib figure.

    Its docstring is the caption. It returns None where it has nothing to show.
    """
    return _adding("picture", name)


def register_table(name: str) -> Callable[[Tabulate], Tabulate]:
    """Add a table to the report and the terminal: a function from a `Comparison` to a DataFrame.

    Its docstring is the title. It returns None where it has nothing to show.
    """
    return _adding("table", name)


def register_opening(name: str) -> Callable[[Open], Open]:
    """Lead the report, before its ranking: a function from a `Comparison` to a list of parts.

    A part is a string, which stays text; a DataFrame; a matplotlib figure; or an object whose
    `_repr_html_` gives markup that is used as it is. Its docstring is the heading. It returns None
    where it has nothing to show.
    """
    return _adding("opening", name)


def register_overview(name: str) -> Callable[[Summarize], Summarize]:
    """Add a table over every `Comparison` of a report, such as a mean over many scenarios.

    Its docstring is the title. It may give a `Picture` instead, which only the page shows. It
    returns None where it has nothing to show.
    """
    return _adding("overview", name)


def register_file(name: str) -> Callable[[Export], Export]:
    """Write `NAME.csv` beside the report: a function from its comparisons to a DataFrame.

    It returns None where it has nothing to write.
    """
    return _adding("file", name)


def register_command(name: str) -> Callable[[Command], Command]:
    """Add `filterbench NAME WORDS...`: a function from the words to the exit code."""
    return _adding("command", name)


def register_live_output(name: str) -> Callable[[Output], Output]:
    """Add the key `NAME` to each live estimate: a function from the present moment to plain data.

    Its one argument has the attributes `belief`, `t`, `reading`, `model`, `observation` and
    `method`. It returns None where it has nothing to say.
    """
    return _adding("live output", name)


def register_configs(folder: str | os.PathLike[str]) -> None:
    """Add a folder of scenario/, model/ or study/ YAML files, as `--config-dir` does."""
    path = Path(folder).resolve()
    if not path.is_dir():
        raise InputError(f"register_configs: {path} is not a folder")
    add("configs", str(path), path)


def _adding(role: str, name: str) -> Callable[[F], F]:
    check_name(name)

    def decorate(function: F) -> F:
        if not callable(function):
            raise InputError(f"the {role} {name} must be a function, not {function!r:.40}")
        add(role, name, function)
        return function

    return decorate


def deferred(module: str, name: str, about: str = "") -> Callable[..., Any]:
    """A function that is imported when it is first called, which keeps commands quick to start."""

    def call(*arguments: object) -> Any:
        return getattr(import_module(module), name)(*arguments)

    call.__module__, call.__qualname__, call.__doc__ = module, name, about
    return call
