"""Results in Python: a Dataset that shows its ranking."""

import os
import warnings
from collections.abc import Sequence

import xarray as xr

from ..results.combined import combine
from ..results.result import Result
from ..results.store import read_results


class Results(xr.Dataset):  # type: ignore[no-untyped-call]
    """A Dataset whose ranking stands above it when it is printed, or a notebook displays it.

    What is selected or computed from it is no longer what was ranked, and shows none.
    """

    __slots__ = ("_jobs",)
    _jobs: Sequence[Result]

    @classmethod
    def of(cls, jobs: Sequence[Result]) -> "Results":
        whole = combine(jobs)
        results = cls(whole.data_vars, whole.coords, whole.attrs)
        results._jobs = jobs
        return results

    def __repr__(self) -> str:
        from ..report.terminal import tables_as_text

        jobs = getattr(self, "_jobs", None)
        return (tables_as_text(jobs) if jobs else "") + super().__repr__()

    def _repr_html_(self) -> str:
        from ..report.page import tables_as_html

        jobs = getattr(self, "_jobs", None)
        return (tables_as_html(jobs) if jobs else "") + super()._repr_html_()


def open_results(*folders: str | os.PathLike[str]) -> Results:
    """The jobs stored in one or more `out` folders, with each swept key as a dimension.

    A combination that was not run holds NaN, and its `status` is empty. A job to which a key does
    not apply (`filter.members`, for `kf`) stands at every value of that key. A damaged file is
    skipped with a warning that names it.
    """
    return Results.of(read_results(folders, lambda text: warnings.warn(text, stacklevel=4)))
