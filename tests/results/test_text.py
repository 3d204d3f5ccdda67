"""A score's text is stored, and its complex numbers are refused by name."""

import numpy as np
import pytest

import filterbench as fb
from filterbench.errors import InputError
from filterbench.filters import KF


def stored(folder, result_of_run):
    class Mine(fb.Score):
        def __call__(self, t, belief):
            pass

        def results(self):
            found = result_of_run[self.run.number]
            return {} if found is None else {"mine": fb.Variable(("k",), found, "", "")}

    model = fb.FunctionModel(0.9 * np.eye(1), initial=([0], 1.0), noise=0.1)
    twin = fb.Twin(model, fb.FunctionObservation(model, np.eye(1), noise=0.1), steps=3)
    fb.compare(twin, [KF()], runs=len(result_of_run), scores=[Mine], out=folder)
    return fb.open_results(folder).mine.squeeze("filter").values.tolist()


@pytest.mark.usefixtures("command")
def test_lists_of_text_of_any_length(tmp_path):
    given = [["a", "β"], np.array(["b\0c"], object), None]
    assert stored(tmp_path, given) == [["a", "β"], ["b\\0c", ""], ["", ""]]


def test_complex_numbers(tmp_path):
    with pytest.raises(InputError, match=r"'mine' of Mine.*complex"):
        stored(tmp_path, [[1j]])
