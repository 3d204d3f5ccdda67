"""The right verdict on each bridge in each minute, from SUMO's own state."""

import pandas as pd

from .case import MINUTE_S, Bridge, Case
from .outputs import Field, samples

#: Slower traffic is a queue. Free traffic runs at about 95 km/h.
QUEUE_KMH = 60
#: A queue is judged over this time, which evens out stop-and-go waves.
WINDOW_S = 300
#: Drivers merge ahead of shut lanes, so the queue's head may be a cell short of the bridge.
HEAD_CELLS = 2


def bridge_truth(case: Case, field: Field) -> pd.DataFrame:
    """A row for each minute and bridge. Its `time` is the minute's end, in seconds."""
    rows = [
        _minute(case, field, bridge, end_s)
        for end_s in range(case.start_s + MINUTE_S, case.end_s + 1, MINUTE_S)
        for bridge in case.bridges
    ]
    return pd.DataFrame(rows).astype({"minutes_since_loss": "Int64"})


def _minute(case: Case, field: Field, bridge: Bridge, end_s: int) -> dict[str, object]:
    lanes = case.road.lanes_at(bridge.cell)
    lost = bridge.lanes_lost if case.shock_s < end_s <= case.loss_end_s else 0
    verdict = "open"
    if lost == lanes:
        verdict = "closed"
    elif lost and _holds_traffic(case, field, bridge, end_s):
        verdict = "restricted"
    crossed = field.entered[samples(case, end_s - MINUTE_S, end_s), bridge.cell].sum()
    lately = samples(case, end_s - WINDOW_S, end_s)
    # Vehicles that stand before a shut bridge are in the cell upstream of it.
    waiting = field.density_vpkm[lately, bridge.cell - 1].any()
    return {
        "time": end_s,
        "bridge": bridge.name,
        "lanes_open": lanes - lost,
        "lanes": lanes,
        "flow_vph": round(crossed * 3600 / MINUTE_S),
        "minutes_since_loss": (end_s - case.shock_s) // MINUTE_S if lost else None,
        "verdict": verdict,
        "reached": bool(waiting or field.entered[lately, bridge.cell].any()),
    }


def _holds_traffic(case: Case, field: Field, bridge: Bridge, end_s: int) -> bool:
    """Whether there is a queue just upstream of the bridge, and none just beyond it."""
    # The window is centred on the minute so that the truth does not lag, and keeps to the loss.
    margin_s = (WINDOW_S - MINUTE_S) // 2
    first_s = max(end_s - MINUTE_S - margin_s, case.shock_s)
    last_s = min(end_s + margin_s, case.loss_end_s)
    queued = field.speed_kmh(samples(case, first_s, last_s)) < QUEUE_KMH
    upstream = queued[max(bridge.cell - HEAD_CELLS, 0) : bridge.cell]
    return bool(upstream.any() and not queued[bridge.cell + 1])
