"""The opening of a corridor's report."""

import numpy as np

from filterbench.report.comparison import Comparison
from filterbench.results.result import Result

from ..bridges.verdicts import Verdict
from ..corridor.signposts import Signposts
from ..judging.score import NUMBERS
from ..pictures.verdicts import judging_job
from .markup import Markup, road_markup
from .outlook import Traffic
from .view import Judged, View, cells_at

_OUTLOOK = ("time", "speed", "queue_length", "travel_time")


def road_opening(comparison: Comparison) -> list[Markup] | None:
    view = stored_view(comparison)
    return [road_markup(view)] if view else None


def stored_view(comparison: Comparison) -> View | None:
    """Of the best job that forecasts, or else the best. Results of earlier releases have none."""
    jobs = [job for job in comparison.scored if "estimated_speed" in job]
    if not jobs:
        return None
    job = min(jobs, key=lambda job: ("outlook_time" not in job, job.status != "ok"))
    signs = Signposts.from_plain(job.context["signposts"])
    ends = signs.sign * (job["file_position_bounds"] * signs.length_unit[1] - signs.origin_km)
    edges = np.append(ends[:, 0], ends[-1, 1])
    past = Traffic(
        job["time"][1:],
        job["estimated_speed"][0, 1:],
        job["queue_length"][0, 1:, :, 0],
        job["travel_time"][0, 1:, :, 0],
    )
    has_outlook = "outlook_time" in job
    density = job["estimate"][0, 1:][:, cells_at(edges, signs.along_km)]
    judge = judging_job(comparison) or job
    return View(
        signs,
        comparison.labels[job],
        job.context["landmarks"],
        edges,
        job["time"][1],
        past,
        Traffic(*(job[f"outlook_{name}"][0] for name in _OUTLOOK)) if has_outlook else None,
        job["station_speed"][0, 1:],
        job["station_density"][0, 1:],
        np.where(np.isnan(past.speed[:, :1]), np.nan, density),
        _judged(judge) if "verdict" in judge else None,
    )


def _judged(job: Result) -> Judged:
    last = (job[name][0, -1].tolist() for name in ("verdict", "verdict_reason", *NUMBERS))
    edges = np.append(job["verdict_from"][0], job["verdict_until"][0, -1])
    return Judged(edges, job["verdict"][0], [Verdict(*each) for each in zip(*last, strict=True)])
