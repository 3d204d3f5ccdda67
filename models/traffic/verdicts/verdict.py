"""What is said of one bridge at one time."""

from typing import NamedTuple

import numpy as np

VERDICTS = ("open", "restricted", "closed", "unknown")
# Shares of a bridge's normal capacity.
CLOSED_BELOW, RESTRICTED_BELOW = 0.1, 0.8


class Verdict(NamedTuple):
    """`probability` is that of the verdict. Flows are in veh/h, and the interval is of 90%."""

    verdict: str
    reason: str
    probability: float = 1.0
    flow_vph: float = np.nan
    capacity_vph: float = np.nan
    capacity_low: float = np.nan
    capacity_high: float = np.nan


def vph(flow: float) -> str:
    return f"{round(flow, -1):,.0f} veh/h"


def one_of_these(names: list[str]) -> str:
    """How a reason starts when the readings cannot tell these bridges apart."""
    return f"one of these, which the stations cannot tell apart: {', '.join(names)}; " * (
        len(names) > 1
    )
