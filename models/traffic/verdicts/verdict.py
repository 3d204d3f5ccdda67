"""What is said of one bridge at one time."""

from typing import NamedTuple

import numpy as np

VERDICTS = ("open", "restricted", "closed", "unknown")
#: Why a verdict was given, for programs; its `reason` says the same to people.
CAUSES = {
    "crossing": "vehicles have lately crossed it",
    "crossing_in_queue": "vehicles cross it, in a queue from further on",
    "queue": "a queue stands before it, and the road beyond is light",
    "backlog": "vehicles enter its gap and do not leave, though no station sees their queue yet",
    "no_traffic": "no traffic reaches it",
    "standstill": "traffic stands still on it, in a queue from further on",
    "no_station": "no working station is near enough",
    "station_fault": "a station beside it reads zeros or repeats itself",
    "undecided": "the readings fit both a bridge that carries traffic and one that does not",
    "not_judged": "there are no readings yet, or the filter is a baseline or has diverged",
}
# Shares of a bridge's normal capacity.
CLOSED_BELOW, RESTRICTED_BELOW = 0.1, 0.8


class Verdict(NamedTuple):
    """`probability` is that of the verdict. Flows are in veh/h, and the interval is of 90%.

    `cause` is one of `CAUSES`. Bridges that the stations cannot tell apart share a verdict, and
    `group` then names the first of them.
    """

    verdict: str
    reason: str
    probability: float = 1.0
    flow_vph: float = np.nan
    capacity_vph: float = np.nan
    capacity_low: float = np.nan
    capacity_high: float = np.nan
    cause: str = "not_judged"
    group: str = ""


def unknown(cause: str, reason: str = "") -> Verdict:
    return Verdict("unknown", reason or CAUSES[cause], cause=cause)


def vph(flow: float) -> str:
    return f"{round(flow, -1):,.0f} veh/h"


def one_of_these(names: list[str]) -> str:
    """How a reason starts when the readings cannot tell these bridges apart."""
    return f"one of these, which the stations cannot tell apart: {', '.join(names)}; " * (
        len(names) > 1
    )
