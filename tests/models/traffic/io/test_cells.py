"""A cell means the same in a detector file as in a series."""

import numpy as np
import pytest

from filterbench import InputError
from filterbench.io.series.loading import load_series
from filterbench.models.traffic.io.detectors import DetectorOptions, read_detectors

FLOWS = ["900", "1000.5", "1100", "1200", "1300", "1400", "1500", "1600"]


@pytest.fixture
def files(tmp_path):
    """Writes a series and a detector file whose third flow is the given cell."""

    def write(cell, line_end="\n"):
        flows = [*FLOWS[:2], cell, *FLOWS[3:]]
        series = ["step|flow", *(f"{step}|{flow}" for step, flow in enumerate(flows, 1))]
        detectors = ["time|station|position_km|flow_vph"]
        for minute, flow in enumerate(flows):
            time = f"2024-04-22 05:0{minute}"
            detectors += [f"{time}|A|1|{flow}", f"{time}|B|2|{1000 + minute}"]
        paths = tmp_path / "series.csv", tmp_path / "detectors.csv"
        for path, lines in zip(paths, (series, detectors), strict=True):
            path.write_bytes("".join(line + line_end for line in lines).encode())
        return paths

    return write


MISSING = ["", "-", "—", "?", "NA", "<NA>", "N/A", "n.a.", "#NA", "#N/A", "NaN", "NaT", "NULL"]
NUMBERS = ["1 095", "1\u202f095.0", "1'095", "1,095.0", "1.095e3", '="1095"', "'1095", "１０９５"]


@pytest.mark.parametrize(
    ("cell", "value"), [*((c, np.nan) for c in MISSING), *((c, 1095) for c in NUMBERS)]
)
def test_both_readers_give_the_value(files, cell, value):
    series, detectors = files(cell)
    expected = [900, 1000.5, value, 1200, 1300, 1400, 1500, 1600]
    np.testing.assert_array_equal(load_series(series).readings[:, 0], expected)
    data = read_detectors(DetectorOptions(file=detectors))
    np.testing.assert_array_equal(data.values["flow"][:, 0], expected)
    assert "not numbers" not in " ".join(data.notes)


@pytest.mark.parametrize("cell", ["9 5", "9\xa05", "9'5", "10 95", "1234 567", "9.5 123", "9_5"])
def test_digits_that_stand_apart_are_no_number(files, cell):
    series, detectors = files(cell)
    with pytest.raises(InputError, match=r"line 4, column 'flow' is .*cannot be used"):
        load_series(series)
    with pytest.raises(InputError, match=r"line 6: flow_vph is .*not a number"):
        read_detectors(DetectorOptions(file=detectors))


def test_a_quotation_left_open_does_not_swallow_the_last_rows(files):
    series, detectors = files('"1100')
    with pytest.raises(InputError, match="line 4: a quotation mark"):
        load_series(series)
    with pytest.raises(InputError, match="line 6: a quotation mark"):
        read_detectors(DetectorOptions(file=detectors))


def test_doubled_returns_do_not_count_as_lines(files):
    series, detectors = files("oops", line_end="\r\r\n")
    with pytest.raises(InputError, match="line 4, column"):
        load_series(series)
    with pytest.raises(InputError, match="line 6: flow_vph"):
        read_detectors(DetectorOptions(file=detectors))
