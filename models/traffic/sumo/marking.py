"""Marks one case's verdicts against the simulator's truth. docs/bridges.md gives the rules.

Arrays are (minutes, bridges) unless they say otherwise.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from filterbench.numerics.arrays import Array
from filterbench.scores.fields import SURE

from .case import LANE_CAPACITY_VPH, MINUTE_S, Case

HELD = ("restricted", "closed")
#: The reliability diagram has a line for each kind of claim, and a point for each band.
CLAIMS = {"open": ("open",), "restricted or closed": HELD}
#: The probability at which each band begins.
BANDS = (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99)
#: From how many minutes after a loss the verdict has to be right, with short and long intervals.
_GRACE_MINUTES, _GRACE_WITH_LONG_INTERVALS, _LONG_MINUTES = 10, 15, 5
_CLOSE_SHARE, _CLOSE_VPH, _FULL = 0.15, 300, 0.9
_FLOW_MINUTES = 10  # What crosses a bridge is its mean over this time, since one minute is noisy.


class Marking:
    """`rows` are those of bridge_truth.csv, and `said` gives one field of the verdicts by name.

    The verdicts begin `late_minutes` after the case does, if its first readings are all blank.
    """

    def __init__(
        self,
        case: Case,
        rows: pd.DataFrame,
        said: Callable[[str], Array],
        interval_minutes: float,
        late_minutes: int = 0,
    ) -> None:
        self._case, self._said = case, said
        self._verdict, self._probability = said("verdict"), said("probability")
        minutes = late_minutes + np.arange(len(self._verdict))
        self._truth = truth = rows.pivot(index="time", columns="bridge").iloc[minutes]
        self._true = truth["verdict"].to_numpy(str)
        self._since_loss = truth["minutes_since_loss"].to_numpy(float)
        #: (minutes,): 1 for the minute that begins at the shock.
        self._since_shock = minutes + 1 - (case.shock_s - case.start_s) // MINUTE_S
        self._is_lost, self._is_held = np.isfinite(self._since_loss), np.isin(self._verdict, HELD)
        # (minutes, bridges, bridges): whether two bridges are convicted as "one of these".
        group = np.where(self._is_held, said("group"), "")
        self._shares = (group[:, :, None] == group[:, None, :]) & (group != "")[:, :, None]

        if case.story.name:
            self._is_marked, is_allowed = self._by_answers()
        else:
            is_long = interval_minutes >= _LONG_MINUTES
            grace = _GRACE_WITH_LONG_INTERVALS if is_long else _GRACE_MINUTES
            self._is_marked, is_allowed = self._since_loss >= grace, self._by_traffic()
        is_true_of_group = self._shares & (self._verdict[:, :, None] == self._true[:, None, :])
        self._is_right = (self._verdict == self._true) | is_allowed | is_true_of_group.any(axis=2)
        #: The verdicts whose probabilities are scored. They have no minutes of grace.
        self._is_claim = (self._verdict != "unknown") & (self._since_shock > 0)[:, None]

    def _by_answers(self) -> tuple[Array, Array]:
        """Which minutes a story has answers for, and which verdicts are among those."""
        is_answered, is_allowed = np.zeros((2, *self._verdict.shape), bool)
        names = [bridge.name for bridge in self._case.bridges]
        for answer in self._case.story.answers:
            since = self._since_shock
            span = (answer.first_minute <= since) & (since <= answer.last_minute)
            at = span, names.index(answer.bridge)
            is_answered[at], is_allowed[at] = True, np.isin(self._verdict[at], answer.right)
        # The `unknown` of a filter that has diverged is no answer.
        has_lapsed = (self._verdict == "unknown") & (self._said("cause") == "not_judged")
        return is_answered, is_allowed & ~has_lapsed

    def _by_traffic(self) -> Array:
        """Which verdicts the state of the traffic allows in a plain case, besides the true one."""
        truth, is_open = self._truth, self._true == "open"
        flow = truth["flow_vph"].astype(float)
        # No readings can tell of a bridge that no traffic reaches, or on which a queue stands.
        is_idle = ~truth["reached"].to_numpy(bool) | (is_open & (flow.to_numpy() == 0))
        is_idle |= _starved(self._case, self._true) | _unwatched(self._case)
        # With lanes shut and the others full, a bridge is restricted however fast its queue moves.
        full_vph = _FULL * LANE_CAPACITY_VPH * truth["lanes_open"].to_numpy(float)
        is_full = self._is_lost & is_open & (_lately(flow) >= full_vph)
        verdict = self._verdict
        return np.asarray(((verdict == "unknown") & is_idle) | (verdict == "restricted") & is_full)

    def scores(self) -> dict[str, float]:
        """Those named `*_minutes` count bridge-minutes, and can be summed over cases."""
        verdict, is_right, is_marked = self._verdict, self._is_right, self._is_marked
        is_loss, is_closed = is_marked & self._is_lost, self._true == "closed"
        is_dangerous = is_closed & (verdict == "open")

        crosses = _lately(self._truth["flow_vph"].astype(float).where(self._since_loss > 1))
        error = abs(self._said("capacity_vph") - crosses)
        is_measured = is_loss & self._is_held & np.isin(self._true, HELD)
        is_close = error <= np.maximum(_CLOSE_SHARE * crosses, _CLOSE_VPH)
        low, high = self._said("capacity_low"), self._said("capacity_high")

        is_damaged = self._is_lost.any(axis=0)
        # A bridge that is named as "one of these", beside a damaged one, is not accused by itself.
        shares_blame = self._shares[:, :, is_damaged].any(axis=2)
        is_sure = self._is_held & (self._probability >= SURE)
        is_crossed = (self._true == "open") & (self._truth["flow_vph"].to_numpy(float) > 0)
        is_crossed &= (self._since_shock > 0)[:, None]
        counted = {
            "closed": is_closed & is_marked,
            "closed_called_open": is_dangerous & is_marked,
            "all_closed": is_closed,
            "all_closed_called_open": is_dangerous,
            "answered": is_marked,
            "answered_right": is_marked & is_right,
            "loss": is_loss,
            "right": is_loss & is_right,
            "right_and_close": is_loss & is_right & (is_close | ~self._is_held),
            "other": np.broadcast_to(~is_damaged, verdict.shape),
            "false": self._is_held & ~is_damaged & ~shares_blame,
            "sure": is_sure,
            "sure_and_wrong": is_sure & ~is_right,
            "measured": is_measured,
            "covered": is_measured & (low <= crosses) & (crosses <= high),
            "crossed": is_crossed,
            "crossed_called_unknown": is_crossed & (verdict == "unknown"),
            "claimed": self._is_claim,
            "flow_given": np.isfinite(self._said("flow_vph")),
        }
        dangerous = self._probability[is_dangerous & is_marked]
        return {f"{name}_minutes": float(each.sum()) for name, each in counted.items()} | {
            "closed_called_open_probability": float(dangerous.max()) if len(dangerous) else np.nan,
            "verdict_brier": _mean((self._probability - is_right)[self._is_claim] ** 2),
            "verdict_delay": _mean(self._delays()),
            "capacity_error": _mean(error[is_measured]),
        }

    def _delays(self) -> Array:
        """Of each bridge that has to be found: minutes to its conviction, or the whole loss."""
        excused = {each.bridge for each in self._case.story.answers if "unknown" in each.right}
        is_found, delays = self._is_held & self._is_right & self._is_lost, []
        for k, bridge in enumerate(self._case.bridges):
            if np.isin(self._true[:, k], HELD).any() and bridge.name not in excused:
                since = self._since_loss[:, k]
                delays.append(since[is_found[:, k]].min(initial=np.nanmax(since)))
        return np.array(delays)

    def reliability(self) -> dict[str, Array]:
        """Sums by (claim, band), which can be summed over cases."""
        band = np.searchsorted(BANDS, self._probability, "right") - 1
        claims = [self._is_claim & np.isin(self._verdict, words) for words in CLAIMS.values()]
        weights = {
            "band_minutes": np.ones(band.shape),
            "band_right_minutes": self._is_right,
            "band_probability_sum": self._probability,
        }
        return {
            name: np.array([np.bincount(band[c], each[c], len(BANDS)) for c in claims], float)
            for name, each in weights.items()
        }


def _lately(flow_vph: "pd.DataFrame | pd.Series[float]") -> Array:
    return flow_vph.rolling(_FLOW_MINUTES, min_periods=1).mean().to_numpy()


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else np.nan


def _starved(case: Case, true: Array) -> Array:
    """Whether a closed bridge lies upstream, with no on-ramp after it."""
    cells = np.array([bridge.cell for bridge in case.bridges])
    stretch = np.searchsorted([ramp.cell for ramp in case.road.on_ramps], cells, "right")
    feeds = (cells[:, None] < cells) & (stretch[:, None] == stretch)
    return np.asarray((true == "closed") @ feeds)


def _unwatched(case: Case) -> Array:
    """(bridges,): whether the shock leaves no working station beyond it."""
    last = max(station.cell for station in case.stations if not station.fault)
    return np.array([bridge.cell > last for bridge in case.bridges])
