import numpy as np
import pytest

import filterbench as fb
from filterbench.models.traffic.io.options import DetectorOptions
from filterbench.models.traffic.io.ramps import read_ramps
from support import shared_file

TEXT = """time,station,postmile,link_type,count,observed_pct
1970-01-01 00:00,a,2,On-Ramp,10,100
1970-01-01 00:05,a,2,OR,20,100
1970-01-01 00:10,a,2,on,99,0
1970-01-01 00:00,b,1,FR,5,100
1970-01-01 00:05,b,1,off ramp,-1,100
1970-01-01 00:10,b,1,Exit,7,50
1970-01-01 00:10,c,3,ML,400,100
"""


def read(folder, text, absolute=False):
    (folder / "ramps.csv").write_text(text)
    return read_ramps(folder / "ramps.csv", DetectorOptions(), absolute, [])


def test_ramps_give_their_flows_on_any_times(tmp_path):
    ramps, nan = read(tmp_path, TEXT), np.nan
    assert (ramps.names, ramps.signs.tolist()) == (["b", "a"], [-1, 1])
    assert ramps.positions_km == pytest.approx([1.609344, 3.218688])
    own = [[nan, nan], [60, 120], [nan, 240], [84, nan], [nan, nan]]
    np.testing.assert_allclose(ramps.flows_at(np.arange(-300, 901, 300), 300), own)
    np.testing.assert_allclose(ramps.flows_at(np.array([270, 300]), 30), own[1:3])
    np.testing.assert_allclose(ramps.flows_at(np.array([0]), 900), [[72, 180]])


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("Exit", "sideways", "line 7: .*'sideways', which is neither on nor off"),
        ("Exit", "on", "b as an on-ramp and an off-ramp"),
        ("b,1,Exit", "b,1.5,Exit", "ramp b at two positions"),
        ("link_type", "other", r"type \(on or off\)"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, old, new, reason):
    with pytest.raises(fb.InputError, match=reason):
        read(tmp_path, TEXT.replace(old, new))


def test_the_clock_must_be_of_the_readings_kind(tmp_path):
    with pytest.raises(fb.SettingError, match="both have a zone"):
        read(tmp_path, TEXT, absolute=True)


def test_the_ramps_of_i210():
    ramps = read_ramps(shared_file("i210/ramps.csv.gz"), DetectorOptions(), False, [])
    assert ((ramps.signs > 0).sum(), (ramps.signs < 0).sum(), ramps.interval) == (26, 11, 300)
    assert ramps.flows[0, ramps.names.index("767780")] == 228
