"""docs/tutorials/own-filter.ipynb runs in a real kernel, and what it says of the output is so."""

import re

import pytest
import xarray as xr

from support.claims import assert_quotations_hold, assert_states
from support.tutorials import follow_in_kernel

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("own_filter")]

# This keeps the plotted run for the tests, and does what the last section suggests.
AFTERWARDS = """
from filterbench.filters import BootstrapPF

run[["truth", "estimate", "estimate_sd"]].drop_vars("filter").to_netcdf("run.nc")
rare = fb.FunctionObservation(model, count_hares, noise=0.3**2, vectorized=True, every=8)
tried = {"few": PerturbedEnKF(members=5, inflation=1.05), "particles": BootstrapPF(members=500)}
counts = rare.record(trial.truth, np.random.default_rng(0))
print(*fb.compare(fb.Recorded(model, rare, counts), tried, runs=1).status.values)
"""


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    return follow_in_kernel("own-filter", tmp_path_factory.mktemp("own"), AFTERWARDS)


def test_the_quoted_findings_and_scores(followed):
    assert_quotations_hold(followed)


def test_the_mended_filter_fails_no_check_and_skips_only_the_smoothers(followed):
    _, mended = (text for text in followed.printed if "Kalman filter" in text)
    others = [line for line in mended.splitlines() if not line.startswith("pass")]
    assert [line.split(":")[0] for line in others] == ["skip  agreement with the Kalman smoother"]


def test_it_equals_the_built_in_filter_and_the_naive_one_is_behind_both(followed):
    table = followed.shown[1]["text/html"].partition("</table>")[0]
    header = re.findall("<th[ >].*?([^>]*)</th>", table.replace("<th>", "<th >"))
    rows = [re.findall("<td.*?>(.*?)</td>", row) for row in table.split("<tr>")[2:]]
    assert rows[2][header.index("filter")] == "naive"
    assert [row[header.index("standing")] for row in rows] == ["best", "equal", "behind"]


def test_only_the_naive_filter_has_a_spread_below_its_error(followed):
    (table,) = (text for text in followed.printed if "rmse" in text)
    rows = map(str.split, table.splitlines()[2:])
    assert [name for name, rmse, spread in rows if float(spread) < float(rmse)] == ["naive"]


def test_the_cells_show_two_pictures_and_a_ranking(followed):
    assert ["image/png" in each for each in followed.shown] == [True, False, True]


def test_the_lynxes_are_found_without_being_seen(followed):
    run = xr.load_dataset(followed.folder / "run.nc")
    errors = run.estimate - run.truth
    hares, lynxes = (errors**2).mean("step").values ** 0.5
    assert lynxes == pytest.approx(hares, rel=0.25)
    assert lynxes < run.truth.isel(cell=1).std() / 3
    inside = (abs(errors) < 2 * run.estimate_sd).isel(cell=1).mean()
    sentence = "the true number of lynxes about {}% of the time"
    assert_states("own-filter", sentence, 100 * inside, share=0.04)


def test_the_things_to_try_run(followed):
    assert "failed" not in followed.printed[-1]
    assert "ok" in followed.printed[-1].split()
