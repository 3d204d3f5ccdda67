from typing import Annotated

import pytest

import filterbench as fb
from filterbench.filters import EnKF
from filterbench.plugins.settings import build, settings_of


@pytest.mark.slow
def test_plain_python_gets_the_same_checks():
    with pytest.raises(fb.SettingError, match=r"members: must be a whole number, at least 2"):
        EnKF(members=1)
    with pytest.raises(fb.SettingError, match="inflation"):
        EnKF(inflation=float("nan"))


def test_a_subclass_may_change_a_default_and_add_a_setting():
    class Variant(EnKF):
        members = 7
        blend: Annotated[float, fb.Range(0, 1)] = 0.5

    assert (Variant().members, Variant(blend=1).blend) == (7, 1.0)
    with pytest.raises(fb.SettingError, match="blend: must be a number, at least 0 and at most 1"):
        Variant(blend=2)


def test_a_written_signature_serves_as_well():
    class Variant(EnKF):
        def __init__(self, blend: float = 0.5, **settings):
            super().__init__(**settings)
            self.blend = blend

    assert {"blend", "members"} <= settings_of(Variant).keys()
    built = build(Variant, {"blend": 1, "members": 9})
    assert (built.blend, built.members) == (1.0, 9)
    with pytest.raises(fb.SettingError, match="blend"):
        build(Variant, {"blend": "much"})
