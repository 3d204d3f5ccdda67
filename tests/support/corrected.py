"""What today's numbers for a corridor owe to a release whose estimates have been corrected since.

They cannot be the same. But the readings are those of a twin, whose truth is known, so today's
must be about as close to it as the old ones, and the two must not contradict each other.
"""

from functools import cache

import numpy as np
import pytest

import filterbench as fb

# The live example has 12 members. Their mean's sampling error is 4% of the RMSE, and the
# corrections changed the draws; this leaves room for that in both releases.
AS_GOOD = 1.1
# The corrections raised the model's noise by a third, from 0.45 to 0.6.
WIDER = 0.6 / 0.45
# The intervals run from the 5% to the 95% quantile.
COVERAGE = 0.9
READINGS, STEPS_IN_A_MINUTE, SHOCK_STEP = 56 * 4, 4, 40
# Forecasts from these steps reach past the earthquake, and no station has seen its queue yet. The
# first release then forecast from the shaking alone, which happens to be right for this truth.
UNSEEN_DAMAGE = range(37, 51)
TRUE_DAMAGE = 2  # Of insignificant, medium, high and total.
ERRORS = ("beeq", "beeq_low", "beeq_high", "rmse", "rmse_forecast", "rmse_analysis", "crps")
# The keys of a live line, or of a summary's row, below which the corrections changed numbers.
ESTIMATES = {"density", "queue_length", "travel_time", "damage", "capacity_high", *ERRORS}
ESTIMATES |= {"spread", "log_evidence", "innovation_mean", "innovation_variance_ratio"}


@cache
def exported_truth():
    """The km of the twin's cells from its first station, and its densities up to the forecasts."""
    scenario = fb.load_scenario("i155_high", "steps=60", "observation.density_at=[16,18,21.9,24]")
    positions = scenario.model.space.target.positions
    return positions - scenario.observation.positions[0], scenario.trial(0, 0).truth


def density_errors(lines, is_forecast):
    """The RMSE of the means, and the interval score (Gneiting and Raftery 2007) of the bounds."""
    km, densities = exported_truth()
    lines = [line for line in lines if not (is_forecast and line["step"] in UNSEEN_DAMAGE)]
    # A corridor's road starts half a cell before its first station.
    cells = np.array(lines[0]["position"]) - lines[0]["position"][0]
    steps = [line["step"] + is_forecast * STEPS_IN_A_MINUTE for line in lines]
    truth = np.array([np.interp(cells, km, densities[step]) for step in steps])
    low, mean, high = _intervals(lines, "density", is_forecast)
    miss = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    return np.sqrt(np.mean((mean - truth) ** 2)), np.mean(high - low + 2 / (1 - COVERAGE) * miss)


def _intervals(lines, name, is_forecast):
    """Low, centre and high, each (lines, cells or parts of the road). None stands for infinity."""
    found = [(line["forecast"][0] if is_forecast else line)[name] for line in lines]
    if name == "density":
        values = [[each[key] for each in found] for key in ("low", "mean", "high")]
    else:
        keys = "low", "median", "high"
        values = [[[part[key] for part in each.values()] for each in found] for key in keys]
    return np.nan_to_num(np.array(values, float), nan=np.inf)


def assert_lines_as_good(found, old):
    for is_forecast in (False, True):
        ratios = np.divide(density_errors(found, is_forecast), density_errors(old, is_forecast))
        assert (ratios < AS_GOOD).all(), f"further from the truth, by the factors {ratios}"
        for name in ("density", "queue_length", "travel_time"):
            new, was = (_intervals(lines, name, is_forecast) for lines in (found, old))
            ordered = new[::2] if name == "density" else new  # A mean may lie outside them.
            assert (ordered[:-1] <= ordered[1:]).all(), f"{name} has its quantiles out of order"
            # Two intervals overlap at least whenever both hold the truth.
            overlap = np.mean((new[0] <= was[2]) & (was[0] <= new[2]))
            assert overlap >= 2 * COVERAGE - 1, f"{name} contradicts the release"
    if "verdicts" in old[-1]:
        assert right_verdicts(found) >= right_verdicts(old), "fewer of the verdicts are right"
    for new, was in zip(found, old, strict=True):
        for bridge, verdict in was.get("verdicts", {}).items():
            if {verdict["verdict"], new["verdicts"][bridge]["verdict"]} != {"open"}:
                continue
            # An open bridge's upper bound comes from the prior of its capacity, not from readings.
            assert new["verdicts"][bridge]["capacity_high"] == pytest.approx(
                verdict["capacity_high"], rel=AS_GOOD - 1
            ), "capacity_high"
    for bridge, was in old[-1]["damage"].items():
        assert_damage_as_good(list(found[-1]["damage"][bridge].values()), list(was.values()))


def right_verdicts(lines):
    """The twin's bridge holds the traffic up from the earthquake on."""
    return sum(
        each["verdict"] == ("restricted" if line["step"] > SHOCK_STEP else "open")
        for line in lines
        for each in line["verdicts"].values()
    )


def assert_damage_as_good(found, old):
    assert sum(found) == pytest.approx(1, abs=1e-3), "the damage's probabilities"
    assert found[TRUE_DAMAGE] > old[TRUE_DAMAGE] / AS_GOOD, "less sure of the true damage"


def assert_scores_as_good(found, old):
    """Both are from `release.comparison`, and are scored on the same stations."""
    assert_damage_as_good(found["damage"], old["damage"])
    for method in old.keys() - {"damage"}:
        for key in old[method].keys() & ESTIMATES:
            new, was = found[method][key], old[method][key]
            if key in ERRORS:  # Much of an error is the readings' own, which no filter can halve.
                holds = was / 2 < new < was * AS_GOOD
            elif key == "log_evidence":  # The cost of predictions that are that much vaguer.
                holds = abs(new - was) < READINGS * np.log(AS_GOOD)
            elif key == "innovation_mean":  # Two standard errors.
                holds = abs(new - was) < 2 / np.sqrt(READINGS)
            else:
                holds = was / WIDER < new < was * WIDER
            assert holds, f"{method}: {key} was {was}, and is {new}"
