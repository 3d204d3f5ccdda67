"""Scores verdicts against the simulator's truth, in one case and over all of a report's.

Every array is (minutes, bridges).
"""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.numerics.arrays import Array
from filterbench.report.comparison import Comparison
from filterbench.report.tables import Table, number
from filterbench.results.result import Result
from filterbench.scores.fields import SURE

from .case import LANE_CAPACITY_VPH

HELD = ("restricted", "closed")
#: From how many minutes after a loss the verdict has to be right, with short and long intervals.
_GRACE_MINUTES, _GRACE_WITH_LONG_INTERVALS, _LONG_MINUTES = 10, 15, 5
_CLOSE_SHARE, _CLOSE_VPH, _FULL = 0.15, 300, 0.9
_FLOW_MINUTES = 10  # What crosses a bridge is its mean over this time, since one minute is noisy.


def marks(folder: Path, said: Callable[[str], Array], interval_minutes: float) -> dict[str, float]:
    """Counts of bridge-minutes, which can be summed over cases. `said` gives verdicts by part."""
    verdict, rows = said("verdict"), pd.read_csv(folder / "bridge_truth.csv")
    wide = rows.pivot(index="time", columns="bridge").iloc[: len(verdict)]
    true, since = wide["verdict"].to_numpy(str), wide["minutes_since_loss"].to_numpy(float)
    case = json.loads((folder / "case.json").read_text())
    is_lost, is_held = np.isfinite(since), np.isin(verdict, HELD)
    grace = _GRACE_MINUTES if interval_minutes < _LONG_MINUTES else _GRACE_WITH_LONG_INTERVALS
    counts = since >= grace
    # No readings can tell of a bridge that no traffic reaches, or on which another's queue stands.
    is_idle = ~wide["reached"].to_numpy(bool) | ((true == "open") & (wide["flow_vph"] == 0))
    is_idle = np.asarray(is_idle) | _starved(case, true) | _unwatched(case)
    is_right = (verdict == true) | ((verdict == "unknown") & is_idle)
    # With lanes shut and the others full, a bridge is restricted however fast its queue moves.
    full = _FULL * LANE_CAPACITY_VPH * wide["lanes_open"].to_numpy(float)
    is_full = wide["flow_vph"].rolling(_FLOW_MINUTES, min_periods=1).mean().to_numpy(float) >= full
    is_right |= (verdict == "restricted") & is_lost & is_full & (true == "open")
    # A "one of these" verdict is right for all its bridges if it is true of one.
    for bridge, name in enumerate(wide["verdict"].columns):
        is_named = np.vectorize(lambda reason, name=name: name in _suspects(reason))(said("reason"))
        is_right |= is_named & (verdict == true[:, [bridge]])

    flow = wide["flow_vph"].astype(float).where(since > 1)
    crosses = flow.rolling(_FLOW_MINUTES, min_periods=1).mean().to_numpy()
    is_measured, error = counts & is_held & np.isin(true, HELD), abs(said("capacity_vph") - crosses)
    is_close = error <= np.maximum(_CLOSE_SHARE * crosses, _CLOSE_VPH)
    is_covered = (said("capacity_low") <= crosses) & (crosses <= said("capacity_high"))

    is_damaged = is_lost.any(axis=0)
    damaged = wide["verdict"].columns[is_damaged]
    # A bridge that is named as "one of these", beside a damaged one, is not accused by itself.
    shares_blame = np.vectorize(lambda reason: any(n in _suspects(reason) for n in damaged))
    is_false = is_held & ~is_damaged & ~shares_blame(said("reason"))
    delays = [
        since[np.append(np.flatnonzero(hits), np.flatnonzero(lost)[-1])[0], bridge]
        for bridge, (hits, lost) in enumerate(
            zip((is_held & is_right & is_lost).T, is_lost.T, strict=True)
        )
        if np.isin(true[:, bridge], HELD).any()
    ]
    is_sure = is_held & (said("probability") >= SURE)
    found = {
        "loss_minutes": counts,
        "right_minutes": counts & is_right,
        "right_and_close_minutes": counts & is_right & (is_close | ~is_held),
        "other_minutes": np.broadcast_to(~is_damaged, verdict.shape),
        "false_minutes": is_false,
        "sure_minutes": is_sure,
        "sure_and_wrong_minutes": is_sure & ~is_right,
        "measured_minutes": is_measured,
        "covered_minutes": is_measured & is_covered,
    }
    return {name: float(each.sum()) for name, each in found.items()} | {
        "verdict_delay": float(np.mean(delays)) if delays else np.nan,
        "capacity_error": float(error[is_measured].mean()) if is_measured.any() else np.nan,
    }


def _starved(case: dict[str, Any], true: Array) -> Array:
    """Whether a closed bridge lies upstream, with no on-ramp after it."""
    cells = np.array([bridge["cell"] for bridge in case["bridges"]])
    stretch = np.searchsorted([ramp["cell"] for ramp in case["road"]["on_ramps"]], cells, "right")
    feeds = (cells[:, None] < cells) & (stretch[:, None] == stretch)
    return np.asarray((true == "closed") @ feeds)


def _unwatched(case: dict[str, Any]) -> Array:
    """Whether the shock leaves no working station beyond each bridge."""
    last = max((each["cell"] for each in case["stations"] if not each["fault"]), default=-1)
    return np.array([bridge["cell"] > last for bridge in case["bridges"]])


def _suspects(reason: str) -> list[str]:
    is_shared = reason.startswith("one of these")
    return reason.partition(": ")[2].partition(";")[0].split(", ") if is_shared else []


# Each filter over all the simulated cases of a report.

_SHARES = {
    "right": ("right_minutes", "loss_minutes"),
    "and capacity close": ("right_and_close_minutes", "loss_minutes"),
    "false": ("false_minutes", "other_minutes"),
    "wrong when sure": ("sure_and_wrong_minutes", "sure_minutes"),
    "90% covers": ("covered_minutes", "measured_minutes"),
}
_NOTE = (
    "Density: the RMSE against SUMO's over interpolation's, as a geometric mean over the cases "
    "with a loss. Right: the share of a loss's minutes, from the 10th (the 15th with five-minute "
    "readings), with the right verdict; close is within 15% or 300 veh/h of what crosses. False: "
    "other bridges' minutes that are restricted or closed. Sure: restricted or closed, with a "
    "probability of 0.9 or more. Delay is the median over the cases."
)


def closure_overview(comparisons: Sequence[Comparison]) -> Table | None:
    jobs: dict[str, list[Result]] = defaultdict(list)
    ratios: dict[str, list[float]] = defaultdict(list)
    for comparison in comparisons:
        own = [job for job in comparison.scored if "closure" in job.config]
        lines = [job.mean("field_density_rmse") for job in own if job.filter == "interpolation"]
        has_loss = any(job.mean("loss_minutes") > 0 for job in own)
        for job in own:
            jobs[comparison.labels[job]].append(job)
            if has_loss and lines:
                ratios[comparison.labels[job]].append(job.mean("field_density_rmse") / lines[0])
    rows = [[label, str(len(own)), *_cells(own, ratios[label])] for label, own in jobs.items()]
    header = ["filter", "cases", "density", *_SHARES, "delay (min)", "capacity error (veh/h)"]
    title = "Over all the simulated cases"
    return Table(title, header, sorted(rows), (0,), [_NOTE], "") if rows else None


def _cells(jobs: Sequence[Result], ratios: Sequence[float]) -> list[str]:
    def known(name: str) -> list[float]:
        return [value for job in jobs if np.isfinite(value := job.mean(name))]

    cells = [number(float(np.exp(np.mean(np.log(ratios))))) if ratios else ""]
    for part, whole in _SHARES.values():
        cells.append(f"{sum(known(part)) / total:.1%}" if (total := sum(known(whole))) else "")
    delays, errors = known("verdict_delay"), known("capacity_error")
    cells.append(f"{np.median(delays):.1f}" if delays else "")
    return [*cells, f"{np.mean(errors):.0f}" if errors else ""]
