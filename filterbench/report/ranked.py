"""The score by which a report ranks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.errors import SettingError, unknown
from ..results.result import Result

_NAMES = {"beeq": "BEEQ", "rmse": "RMSE", "spread": "spread", "crps": "CRPS"}
_MORE_IS_BETTER = ("log_evidence", "ess", "p_true_")


class Ranked(NamedTuple):
    """`sign` is 1 if lower is better, and else -1."""

    name: str
    heading: str
    sign: int

    def cost(self, job: Result) -> float:
        """Lower is better; NaN if the job has no such score."""
        return self.sign * job.estimate(self.name).value


BY_BEEQ = Ranked("beeq", _NAMES["beeq"], 1)


def headings_of(job: Result) -> dict[str, str]:
    """Each score that can be shown, with its heading; that is empty for the lesser ones."""
    return _NAMES | job.headings | {"cpu_seconds": "CPU time"}


def ranked_by(wanted: str | None, jobs: Sequence[Result]) -> Ranked:
    """`wanted`, or what their command or scenario asked for. `-NAME` ranks the highest first."""
    asked = [job.context.get(key) for key in ("rank_by", "usual_rank_by") for job in jobs]
    for text in filter(None, [wanted, *asked]):
        name = text.removeprefix("-")
        if having := [job for job in jobs if name in _single_numbers(job)]:
            is_turned = text != name or name.startswith(_MORE_IS_BETTER)
            heading = headings_of(having[0]).get(name) or name
            return Ranked(name, heading, -1 if is_turned else 1)
    return BY_BEEQ


def check_rank_by(wanted: str | None, jobs: Sequence[Result]) -> None:
    names = dict.fromkeys(name for job in jobs for name in _single_numbers(job))
    if wanted and names and (name := wanted.removeprefix("-")) not in names:
        raise SettingError("rank_by", unknown("score", name, names))


def _single_numbers(job: Result) -> list[str]:
    return [
        str(name)
        for name, each in job.dataset.variables.items()
        if each.dims == ("run",) and np.issubdtype(each.dtype, np.floating)
    ]
