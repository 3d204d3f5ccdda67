"""A report's tables use a wide screen, and scroll on a narrow one."""

import pytest

from support import ROOT
from support.browser import CHROMIUM, measured

OVERFLOWS = """[page.documentElement, page.querySelector(".scroll")].map(
  box => box.scrollWidth > box.clientWidth || box.getBoundingClientRect().left < 0)"""


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_table_wider_than_the_text_scrolls_only_where_the_screen_is_too_narrow(tmp_path):
    style = (ROOT / "filterbench/report/page.css").read_text()
    table = '<table><tr><td><div style="width: 1500px">wide</div></table>'
    page = tmp_path / "page.html"
    page.write_text(f'<!doctype html><style>{style}</style><div class="scroll">{table}</div>')
    seen = measured([page], (1920, 1400, 390), OVERFLOWS, tmp_path)
    assert seen == [[False, False], [False, True], [False, True]]
