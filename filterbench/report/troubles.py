"""Which jobs lost runs or failed, when, and what usually helps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from ..results.result import Result
from ..scores.fields import COLLAPSED_BELOW
from ..scores.run import BLEW_UP, LOST, TRACKING
from ..scores.statistics import geometric_mean
from .comparison import Comparison
from .reliability import TIMES_ITS_SPREAD, TIMES_THE_BEST
from .tables import number, percent


class Trouble(NamedTuple):
    job: str
    what: str
    advice: str
    details: str = ""


def troubles(comparisons: Sequence[Comparison]) -> list[Trouble]:
    found = []
    for comparison in comparisons:
        for result in comparison.results:
            job, context = f"{comparison.title}: {comparison.labels[result]}", result.context
            if result.status == "failed":
                found.append(Trouble(job, f"failed: {context['reason']}", "", context["traceback"]))
            elif what := " ".join(_divergences(result, comparison.standings[result].lost)):
                found.append(Trouble(job, what, context["advice"]))
    return found


def _divergences(result: Result, lost: Array) -> list[str]:
    outcomes, sentences = result["diverged"], []
    for outcome, verb in ((LOST, "Lost the truth"), (BLEW_UP, "Blew up")):
        if len(steps := result["diverged_at"][outcomes == outcome]):
            when = f"step {steps.min():.0f}"
            if steps.max() > steps.min():
                when = f"steps {steps.min():.0f} to {steps.max():.0f}"
            sentences.append(f"{verb} in {len(steps)} of {len(outcomes)} runs, at {when}.")
    if astray := np.count_nonzero(lost & (outcomes == TRACKING)):
        sentences.append(
            f"In {astray} of {len(outcomes)} runs its error stayed above {TIMES_ITS_SPREAD:g} "
            f"times its spread and {TIMES_THE_BEST:g} times the best filter's."
        )
    if "diverged_reason" in result and len(
        causes := result["diverged_reason"][outcomes == BLEW_UP]
    ):
        sentences.append(f"The first cause: {causes[0]}.")
    if sentences and len(others := result["beeq"][~lost]):
        sentences.append(
            f"The other runs alone have a BEEQ of {number(geometric_mean(others).value)}."
        )
    if "failed_members" in result:
        sentences.append(
            f"The model's step gave no finite state {np.nansum(result['failed_members']):.0f} "
            "times. Such a particle lost its weight, and such a member became a copy of another."
        )
    if result.mean("collapsed") > 0:
        first = np.argmax((result["ess_series"] < COLLAPSED_BELOW).any(axis=0))
        sentences.append(
            f"The weights collapsed (effective sample size under {COLLAPSED_BELOW:g}) in "
            f"{percent(result.mean('collapsed'))} of the cycles, first at step {first}."
        )
    return sentences
