import csv
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import filterbench as fb
from filterbench.filters import KF, DEnKF, OpenLoop

SMALL = "-m scenario=linear steps=30 runs=6"


@pytest.mark.figures
@pytest.mark.slow
def test_the_page_is_whole_offline_and_says_what_is_real(command):
    done = command(f"{SMALL} filter=kf,ekf,open_loop out=a")
    assert "kf has the lowest BEEQ. Identical to it in every run: ekf." in done.out
    page = Path("a/report.html").read_text()
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert page.index("Identical to it") < page.index("<img")
    for part in ("against CPU time", "Error over time", "Rank histograms", f"filterbench {SMALL}"):
        assert part in page
    command("report a --figures pdf")
    assert next(Path("a/figures").glob("*time-space.pdf")).read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_merged_sweeps_are_never_ranked_across_truths(command):
    command(f"{SMALL} filter=enkf out=a")
    command(f"{SMALL} filter=enkf,denkf out=b")
    command(f"{SMALL} filter=kf seed=1 out=c")
    command(f"{SMALL} filter=sqrt_enkf runs=3 out=d")
    assert command("report a b c d --out all").code == 0
    tables = Path("all/ranking.md").read_text().split("## ")[2:4]
    assert [len(re.findall(r"^\| \d", table, re.M)) for table in tables] == [3, 1]
    assert [table.split("\n")[0] for table in tables] == ["linear seed=0", "linear seed=1"]


@pytest.mark.figures
@pytest.mark.slow
def test_two_swept_settings_give_lines_and_a_heat_map(command):
    command(f"{SMALL} filter.members=10,20 filter.inflation=1,1.1 out=a")
    page = Path("a/report.html").read_text()
    assert "BEEQ against filter.members on linear" in page
    assert "BEEQ against filter.members and filter.inflation" in page


def test_labels_stay_text(tmp_path):
    label = r"=1+1 <script>x</script> $\frac$ | _a_ 50% [b]"
    scenario = fb.load_scenario("linear", "steps=10")
    fb.compare(scenario, {label: KF(), "other": OpenLoop()}, runs=2, out=tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text()
    with (tmp_path / "summary.csv").open() as file:
        assert next(csv.DictReader(file))["filter"] == f"'{label}"
    latex = (
        r"\textless{}/script\textgreater{} \$\textbackslash{}frac\$ \textbar{} \_a\_ 50\% {[}b{]}"
    )
    assert latex in (tmp_path / "ranking.tex").read_text().replace(r"\allowbreak{}", "")
    assert r"&lt;/script&gt; \$\\frac\$ \| \_a\_ 50% \[b\]" in (tmp_path / "ranking.md").read_text()
    assert label in fb.open_results(tmp_path)["filter"]


@pytest.mark.slow
def test_ragged_sweeps_open_as_one_dataset(command):
    command(f"{SMALL} filter=enkf,kf filter.members=10,20 out=a")
    command("scenario=lorenz96 filter.members=20 steps=50 runs=2 out=a")
    results = fb.open_results("a")
    assert (results.sizes["step"], results.sizes["cell"], results.sizes["run"]) == (51, 40, 6)
    exact = results.beeq.sel(scenario="linear", filter="kf", runs=6, steps=30)
    assert exact.notnull().all()
    np.testing.assert_array_equal(*exact.transpose("filter.members", ...))
    assert results.beeq.sel(scenario="lorenz96").count() == 2
    assert (results.status.sel(scenario="lorenz96", filter="kf") == "").all()


def test_a_damaged_file_is_named_and_a_newer_one_refused(command):
    fb.compare(fb.load_scenario("linear", "steps=10"), [KF(), DEnKF()], runs=2, out="a")
    whole = min(Path("a").glob("*.nc"))
    Path("a/cut.nc").write_bytes(whole.read_bytes()[:3000])
    with pytest.warns(UserWarning, match="cut.nc is damaged"):
        assert fb.open_results("a").sizes["filter"] == 2
    assert "cut.nc" in command("report a").err
    assert "cut.nc" in Path("a/report.html").read_text()
    with h5py.File(shutil.copy(whole, "a/newer.nc"), "r+") as file:
        file.attrs["format_version"] = 2
    done = command("report a")
    assert done.code == 2
    assert "newer.nc has format version 2" in done.err
    assert "does not exist" in command("report nowhere").err


def test_jobs_share_a_table_only_if_all_their_shared_runs_agree(command):
    command("-m scenario=linear runs=20 steps=20 filter=kf observation.missing=0.001,0.005 out=a")
    first_runs = fb.open_results("a").trial.sel(run=0)
    assert first_runs[0] == first_runs[1]
    assert Path("a/ranking.md").read_text().count("## linear") == 2
