"""docs/tutorials/fit.md runs, and what it says of the output is so."""

import pandas as pd
import pytest

from support.claims import assert_quotations_hold
from support.influenza import IN_BED
from support.tutorials import follow_in_shell

pytestmark = pytest.mark.slow


def test_the_fit_and_both_comparisons(tmp_path):
    assert_quotations_hold(follow_in_shell("fit", tmp_path))
    assert list(pd.read_csv(tmp_path / "flu.csv").in_bed) == IN_BED
    real = pd.read_csv(tmp_path / "real/summary.csv", index_col="filter").drop("open_loop")
    assert (real.beeq < 0.5).all()
    assert "behind" not in set(real.standing)
