"""Where a queue ends, from the flow that it does not let through."""

import numpy as np

from .gaps import WAVE_KMH, Gaps, queue_density
from .stations import DENSITY, Present, known_or

MEASURED_MINUTES = 5  # Flows are means over this time.
_LEAST_GROWTH_KMH = 4.0
_RAGGED = 0.2  # Of a gap: how far a moving queue's tail stays from a station that is free.


def tail_of(pair: int, before: Gaps, found: Gaps, now: Present) -> tuple[float, float]:
    """Where the queue ends (km), if some station is in it, and how fast it grows (km/h)."""
    line, first, up = now.line, pair, found.up.astype(int)
    latest = now.was_queued[-1]
    is_queued = (now.queued > 0.5) | (
        (latest > 0.9) & (now.history[-1, DENSITY] > 2.5 * line.critical)
    )
    while first >= 0 and is_queued[up[first]]:
        first -= 1
    last_queued = up[first + 1] if first < pair else None
    if first < 0:
        # No station shows what arrives, so it goes on as it did.
        growth = float(np.fmax(before.growth_kmh[pair], _LEAST_GROWTH_KMH))
        tail = np.fmin(before.tail_km[pair], line.km[up[0]])
        return float(tail - growth * line.minutes / 60), growth
    free = up[first]
    arriving = now.mean_flow(MEASURED_MINUTES)[free]
    served = known_or(found.leaving[pair])
    if last_queued is None:
        arriving -= known_or(found.usual_net[pair])
    elif np.isfinite(now.flow[last_queued]):
        served = min(now.flow[last_queued], 1.3 * served)
    jump = (
        queue_density(line, served, free) - min(now.density[free], line.critical[free])
    ) * line.lanes[free]
    growth = float(np.clip(known_or((arriving - served) / jump), -line.free_speed / 2, WAVE_KMH))
    if last_queued is None:
        return np.nan, growth
    moved = before.tail_km[pair] - growth * line.minutes / 60
    moved = (
        line.km[last_queued] - max(growth, 0) * line.minutes / 60
        if not np.isfinite(moved)
        else moved
    )
    # The tail of a queue that moves is ragged, and would show at a station that it was near.
    clear = _RAGGED * (line.km[last_queued] - line.km[free]) * ~now.is_standing[last_queued]
    return float(np.clip(moved, line.km[free] + clear, line.km[last_queued] - 0.05)), growth
