"""Tables fit a terminal, a page and one column of a paper, whatever their labels and scores."""

import io
import re
import shutil
import subprocess

import numpy as np
import pytest
from rich.console import Console

from filterbench.report import page
from filterbench.report.terminal import print_tables
from support import rng
from support.browser import CHROMIUM, measured
from support.made_up import job

NAMES = (
    "enkf",
    "optimal_interpolation",
    "sqrt_enkf members=200 inflation=1.025 half_width=7.28 rotate=true",
    "Unbroken" * 6,
    r"[α=0.1] 50% & \mine #1",
)
PAPER = r"""\documentclass[twocolumn]{article}\usepackage{booktabs}
\begin{document}\input{ranking.tex}\end{document}"""


@pytest.fixture(scope="module")
def crowded():
    """Ten scenarios, lost runs, ratios of every size, and twelve scores of a plugin's."""
    generator, jobs = rng(), []
    for scenario in range(10):
        for place, name in enumerate(NAMES):
            errors = 1e-3 * 9**place * generator.lognormal(0, 0.1, 100)
            errors[: 100 * (place == 3)] = np.inf
            own = {f"score_{k}": generator.normal(size=100) for k in range(12)}
            jobs.append(job(name, errors, scenario=f"lorenz96_sparse_{scenario}", **own))
            for key in own:
                jobs[-1].dataset[key].attrs["heading"] = f"a plugin's {key}"
            jobs[-1].dataset.attrs["versions"] = "{}"
            jobs[-1].context["notes"] = []
            jobs[-1].dataset["time"] = "step", np.arange(161), {"units": "1"}
    return jobs


@pytest.fixture(scope="module")
def out(crowded, tmp_path_factory):
    folder = tmp_path_factory.mktemp("crowded")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "render", lambda every, *_: [[]] * len(every))
        patch.setattr(page, "would_mislead", lambda _: False)
        patch.setattr(page, "MOST_DETAILED", 0)
        page.write_report(crowded, folder)
    return folder


@pytest.mark.parametrize("width", [100, 250])
def test_the_terminal_takes_at_most_a_hundred_columns_and_cuts_no_figure(crowded, width):
    text = io.StringIO()
    console = Console(file=text, width=width, force_terminal=True, color_system=None, markup=False)
    print_tables(crowded, console)
    assert max(map(len, text.getvalue().splitlines())) <= 100
    assert "…" not in text.getvalue()
    assert text.getvalue().count("lost 100 of 100") == 20
    assert len(re.findall(r"\d\.\d\d \(\d\.\d\d–\d\.\d\d\)", text.getvalue())) == 10


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_nothing_on_the_page_scrolls_sideways_at_1280_pixels(out):
    overflows = """(page.querySelectorAll("details").forEach(each => each.open = true),
      [page.documentElement, ...page.querySelectorAll(".scroll")].map(
        box => box.scrollWidth - box.clientWidth))"""
    (seen,) = measured([out / "report.html"], [1280], overflows, out)
    assert len(seen) > 20
    assert not any(seen)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdfLaTeX is not installed")
def test_the_latex_compiles_within_one_column(out):
    (out / "paper.tex").write_text(PAPER)
    words = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(words, cwd=out, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 0, done.stdout
    assert not re.findall(".*(?:Overfull|too large).*", done.stdout)
