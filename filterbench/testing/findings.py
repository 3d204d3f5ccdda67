"""How a check ends: it returns what it found, or raises `Fault` or `Skip`."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ..core.errors import InputError, Refusal, where_raised


class Finding(NamedTuple):
    """The outcome of one check. After a FAIL, `detail` says what to do."""

    #: The check's name.
    check: str
    #: Whether it passed, failed or had no verdict.
    outcome: Literal["pass", "FAIL", "skip"]
    #: What was measured, what is wrong, or why it was skipped.
    detail: str

    def __str__(self) -> str:
        return f"{self.outcome}  {self.check}: {self.detail}"


class Fault(Exception):
    """What is wrong, and what to do about it."""


class Skip(Exception):
    """Why a check has no verdict."""


def remark(text: str) -> str:
    """The detail of a pass that the author should still read."""
    return f"remark: {text}"


def finding_of(name: str, check: Callable[[], str]) -> Finding:
    try:
        # The checks look for NaN and overflow themselves.
        with np.errstate(all="ignore"):
            return Finding(name, "pass", check())
    except (Skip, Refusal) as reason:
        return Finding(name, "skip", str(reason))
    except (Fault, InputError) as fault:
        return Finding(name, "FAIL", str(fault))
    except Exception as error:
        return Finding(name, "FAIL", where_raised(error))
