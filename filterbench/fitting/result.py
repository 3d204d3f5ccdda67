"""What a fit gives: its numbers, its files and its page."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..io.storage import write_atomically, write_or_divert
from ..plugins.provenance import package_versions
from ..results.summary import as_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..report.style import Picture
    from ..report.tables import Table

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """What `fit` gives. Printing it shows the table."""

    #: `"mle"` or `"pmmh"`.
    method: str
    #: The name of the filter whose likelihood was used.
    filter: str
    #: By name: the maximum, or the posterior's mean.
    parameters: dict[str, float]
    #: By name: the standard error, or the posterior's sd. It is NaN for a maximum at a bound.
    sd: dict[str, float]
    #: At `parameters`.
    log_likelihood: float
    #: The Monte Carlo sd of one evaluation of it there; 0 for a filter that draws nothing.
    log_likelihood_noise: float = 0.0
    #: Of PMMH: a Dataset of each parameter by (`chain`, `draw`), after the warm-up.
    samples: xr.Dataset | None = None
    #: Of PMMH, by name: R-hat, which should be at most 1.01.
    r_hat: dict[str, float] = field(default_factory=dict)
    #: Of PMMH, by name: the effective sample size.
    ess: dict[str, float] = field(default_factory=dict)
    #: The filter's `estimate` and `fitted_reading` with these parameters, and their sds, by `step`.
    series: xr.Dataset
    #: What was assumed, and any warnings.
    notes: list[str]

    warmup: xr.Dataset | None = None
    sample_stats: xr.Dataset | None = None
    priors: Mapping[str, Any] = field(default_factory=dict)

    def _rows(self) -> Iterator[dict[str, Any]]:
        for name, value in self.parameters.items():
            row = {"parameter": name, "estimate": value, "sd": self.sd[name]}
            if self.samples is None:
                yield row
            else:
                low, high = np.quantile(self.samples[name], [0.025, 0.975]).tolist()
                yield row | {
                    "low": low,
                    "high": high,
                    "r_hat": self.r_hat[name],
                    "ess": self.ess[name],
                }

    def _table(self) -> "Table":
        from ..report.tables import Table, number

        answer = f"The log likelihood is {self.log_likelihood:.2f}"
        if self.log_likelihood_noise:
            answer += (
                f", and one evaluation has a Monte Carlo sd of {self.log_likelihood_noise:.2f}"
            )
        rows = [[r["parameter"], number(r["estimate"], 5), number(r["sd"])] for r in self._rows()]
        title, header = "Maximum likelihood", ["parameter", "estimate", "standard error"]
        if self.sample_stats is not None:
            title, header = "Posterior", ["parameter", "mean", "sd", "95% interval", "R-hat", "ESS"]
            for cells, r in zip(rows, self._rows(), strict=True):
                cells += [
                    f"{number(r['low'])} to {number(r['high'])}",
                    f"{r['r_hat']:.3f}",
                    f"{r['ess']:.0f}",
                ]
            chains, draws = (accepted := self.sample_stats["accepted"]).shape
            moves = f"{float(accepted.mean()):.0%} of their moves"
            answer += f". {chains} chain{'s' * (chains > 1)} of {draws:,} draws accepted {moves}"
        return Table(f"{title}, by {self.filter}", header, rows, (0,), self.notes, f"{answer}.")

    def __repr__(self) -> str:
        from ..report.terminal import as_text

        return as_text([self._table()])

    def _pictures(self) -> "list[Picture]":
        from ..report.style import styled
        from .pictures import chains_picture, series_picture

        with styled():
            drawn = (
                []
                if self.samples is None
                else [chains_picture(self.samples, self.warmup, self.priors)]
            )
            return [*drawn, series_picture(self.series)]

    def figures(self) -> "dict[str, Figure]":
        """The report's figures by name: `fitted-series`, and of PMMH `chains`."""
        from ..report.gallery import shown_in_notebooks

        return {each.name: shown_in_notebooks(each.figure) for each in self._pictures()}

    def save(self, folder: str | Path) -> Path:
        """Write `fit.csv`, `fit.nc` and `report.html`, and give the page's path.

        Args:
            folder: Where they go. ArviZ opens `fit.nc` of PMMH.
        """
        from ..report.page import plain_page

        folder, rows = Path(folder), list(self._rows())
        write_or_divert(folder / "fit.csv", as_csv(rows[0], (row.values() for row in rows)))
        groups = {
            "posterior": self.samples,
            "warmup_posterior": self.warmup,
            "sample_stats": self.sample_stats,
            "fitted": self.series,
        }
        tree = xr.DataTree.from_dict(
            {name: each for name, each in groups.items() if each is not None}
        )
        about = {
            "parameters": self.parameters,
            "sd": self.sd,
            "notes": self.notes,
            "versions": package_versions(),
        }
        tree.attrs = {
            "format_version": FORMAT_VERSION,
            "method": self.method,
            "filter": self.filter,
        }
        tree.attrs |= {"log_likelihood": self.log_likelihood} | {
            k: json.dumps(v) for k, v in about.items()
        }
        write_atomically(folder / "fit.nc", tree.to_netcdf(engine="h5netcdf"))
        page = plain_page("Fitted parameters", [self._table()], self._pictures())
        return write_or_divert(folder / "report.html", page)
