"""The collector's settings are the user's again after a report."""

import gc

import pytest

from filterbench.cli.sweeping import collecting_rarely


@pytest.mark.parametrize(("own", "inside"), [(700, 50_000), (90_000, 90_000), (0, 0)])
def test_it_never_collects_more_often_and_puts_the_threshold_back(own, inside, request):
    before, seen = gc.get_threshold(), []
    request.addfinalizer(lambda: gc.set_threshold(*before))
    gc.set_threshold(own)

    @collecting_rarely()
    def fail():
        seen.append(gc.get_threshold()[0])
        raise ValueError("no figure")

    with pytest.raises(ValueError, match="no figure"):
        fail()
    assert seen == [inside]
    assert gc.get_threshold() == (own, *before[1:])
