"""When a run counts as having lost the truth."""

import numpy as np

from ..core.arrays import Array

WINDOW_SHARE = 0.25
SHORTEST_WINDOW = 10
WORSE_THAN_REFERENCE = 1.1
OVERCONFIDENCE = 2.0


def lost_truth_at(error: Array, spread: Array, reference_error: Array, burn_in: int) -> int | None:
    """The step at which the truth was lost, if it was. All three series are (steps + 1,).

    It was lost if, over some quarter of the scored steps, the filter was both worse than having no
    readings at all and sure of itself: its RMS error was a tenth above the reference's (there, and
    over the whole run) and above twice its own spread.
    """
    squares = np.nan_to_num(np.array([error, spread, reference_error])) ** 2
    scored = squares[:, burn_in:]
    window = max(SHORTEST_WINDOW, int(WINDOW_SHARE * scored.shape[1]))
    if scored.shape[1] < window:
        return None
    totals = np.cumsum(np.pad(scored, ((0, 0), (1, 0))), axis=1)
    own, claimed, reference = (totals[:, window:] - totals[:, :-window]) / window
    worse = own > WORSE_THAN_REFERENCE**2 * np.maximum(reference, scored[2].mean())
    lost = worse & (own > OVERCONFIDENCE**2 * claimed)
    if not lost.any():
        return None
    # The loss began after the last step at which the error was still small.
    first = int(np.argmax(lost))
    worst = burn_in + first + int(np.argmax(scored[0, first : first + window]))
    sound = np.flatnonzero(squares[0, :worst] < reference[first] / 4)
    return int(sound[-1]) + 1 if len(sound) else 1
