"""Results in Python: a Dataset that shows its ranking."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import xarray as xr

from ..errors import InputError
from ..results.combined import combine
from ..results.result import Result
from ..results.store import read_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(xr.Dataset):  # type: ignore[no-untyped-call]
    """What `compare` and `open_results` give: an xarray Dataset that shows its ranking.

    Printing it shows the ranking alone, and a notebook also shows the main figure. What is selected
    or computed from it is no longer what was ranked, and prints as any Dataset does.
    """

    __slots__ = ("_jobs",)
    _jobs: Sequence[Result]

    @classmethod
    def of(cls, jobs: Sequence[Result]) -> "Results":
        whole = combine(jobs)
        results = cls(whole.data_vars, whole.coords, whole.attrs)
        results._jobs = jobs
        return results

    def figures(self) -> "dict[str, Figure]":
        """The report's figures by name, as matplotlib objects to change, show or save."""
        from ..report.gallery import shown_in_notebooks
        from ..report.page import figures_of

        if not (jobs := getattr(self, "_jobs", None)):
            raise InputError("only a whole result has figures, and not a selection from it")
        return {name: shown_in_notebooks(figure) for name, figure in figures_of(jobs).items()}

    def __repr__(self) -> str:
        from ..report.terminal import rankings_as_text

        jobs = getattr(self, "_jobs", None)
        return rankings_as_text(jobs) if jobs else super().__repr__()

    def _repr_html_(self) -> str:
        from ..report.page import rankings_as_html

        data = super()._repr_html_()
        if not (jobs := getattr(self, "_jobs", None)):
            return data
        return f"{rankings_as_html(jobs)}<details><summary>The data</summary>{data}</details>"


def open_results(*folders: str | os.PathLike[str]) -> Results:
    """The jobs stored in one or more `out` folders, with each swept key as a dimension.

    A combination that was not run holds NaN, and its `status` is empty. A job to which a key does
    not apply (`filter.members`, for `kf`) stands at every value of that key. A damaged file is
    skipped with a warning that names it.
    """
    return Results.of(read_results(folders, lambda text: warnings.warn(text, stacklevel=4)))
