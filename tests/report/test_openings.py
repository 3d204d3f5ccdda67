import pytest

import filterbench as fb
from filterbench.io.times import offset_changes

PLUGIN = """
import pandas as pd
from matplotlib.figure import Figure
import filterbench as fb

class Banner:
    def _repr_html_(self):
        return "<marquee>own markup</marquee>"

@fb.register_opening("first")
def first(comparison):
    "The <first> word"
    figure = Figure((1, 1))
    return ["<b>plain</b>", pd.DataFrame({"job": list(comparison.datasets)}), figure, Banner()]

@fb.register_opening("broken")
def broken(comparison):
    return [3]

@fb.register_opening("silent")
def silent(comparison):
    "Never seen"
"""


def test_a_plugins_opening_leads_the_page_and_a_broken_one_costs_only_itself(command, tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    assert command("scenario=linear filter=kf steps=5 runs=1 out=o --plugin own.py").code == 0
    page = (tmp_path / "o/report.html").read_text()
    parts = ("The &lt;first&gt; word</h2>", "&lt;b&gt;plain", ">kf</td>", "<img", "<marquee>")
    places = [page.index(part) for part in (*parts, "broken failed", 'id="ranking"')]
    assert places == sorted(places)
    assert "Never seen" not in page
    assert "datetime" not in fb.open_results(tmp_path / "o").coords


@pytest.mark.parametrize(
    ("written", "changes"),
    [
        ([(60, -5), (0, -6), (30, -6), (90, -5)], ((0, -6), (60, -5))),
        ([(0, -6), (30, 0), (60, -6), (90, 0)], ()),
    ],
)
def test_a_clocks_changes_are_kept_and_a_mixture_is_not(written, changes):
    assert offset_changes(written) == changes
