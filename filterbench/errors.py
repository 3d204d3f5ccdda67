"""Errors that are the user's to mend. The command line shows them without a traceback."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """A command, setting or file that cannot be used.

    It is a `ValueError`. The command line prints its message with no traceback, and exits with 2.
    """


class SettingError(InputError):
    """A bad value, under the dotted key by which the user sets it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        #: The setting's dotted key, such as `filter.members`.
        self.key = key
        #: What is wrong with its value.
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class Refusal(InputError):
    """A filter that cannot work with this model or observation, and the mathematical reason.

    Raise it in a filter's `check`. A sweep then gives the reason in that job's row, and goes on.
    """


class BrokenContract(InputError, TypeError):
    """Something that a plugin gave, which can be neither used nor converted."""


class DamagedFile(InputError):
    """A stored file that cannot be read."""


class NewerFormat(InputError):
    """A file stored by a later release."""

    def __str__(self) -> str:
        path, found, known = self.args
        return (
            f"{path} has format version {found}, and this filterbench reads up to {known}: "
            "upgrade filterbench to open it"
        )


@contextmanager
def under(prefix: str) -> Iterator[None]:
    """Put `prefix` before the key of any `SettingError` raised inside."""
    try:
        yield
    except SettingError as error:
        raise SettingError(".".join(filter(None, (prefix, error.key))), error.problem) from None


def unknown(what: str, name: object, allowed: Iterable[object]) -> str:
    """Say that `name` is not among `allowed`, with the likeliest intended spelling."""
    names = [str(each) for each in allowed]
    close = get_close_matches(str(name), names, n=1)
    hint = f" (did you mean {close[0]}?)" if close else ""
    shown = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return f"unknown {what} {name!r}{hint}; allowed: {shown or 'none'}"


def where_raised(error: BaseException) -> str:
    """An unexpected error in one line, with the last place outside installed libraries."""
    frames = traceback.extract_tb(error.__traceback__)
    place = next((f for f in reversed(frames) if "site-packages" not in f.filename), frames[-1])
    return f"{type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno})"
