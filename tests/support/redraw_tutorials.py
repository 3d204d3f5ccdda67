"""`make tutorial-files`: writes the notebook from its page, and the pictures from real outputs.

It needs Chromium. Name tutorials, as in `python -m support.redraw_tutorials bridges`, to redraw
only those.
"""

import base64
import io
import json
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from PIL import Image, ImageChops, ImageOps

from support import ROOT
from support.browser import CHROMIUM, screenshot
from support.tutorials import (
    TUTORIALS,
    follow_in_kernel,
    follow_in_shell,
    notebook_of,
    run_in_shell,
)

Pictures = Iterator[tuple[str, Image.Image]]

_COLOURS, _BORDER_PIXELS = 128, 8
_WINDOW_PIXELS = 1120
_RANKING = "#ranking > .verdict:first-of-type, #ranking > .verdict:first-of-type + .scroll"
_BRIDGES = ".road > :is(.quake, .verdict, .bridge)"


def decoded(png: str) -> Image.Image:
    return Image.open(io.BytesIO(base64.b64decode(png)))


def figure_of(report: Path, caption: str) -> Image.Image:
    """The report's own figure whose caption starts so."""
    return decoded(re.search(f'<img alt="{caption}[^>]*base64,([^"]*)"', report.read_text())[1])


def part_of(page: Path, selector: str, width: int) -> Image.Image:
    """The elements that a CSS selector names, as a browser shows them."""
    kept = f":is({selector})"
    others = f"body :not({kept}, {kept} *, :has({kept}))"
    # A picture cannot scroll, so a table gets the whole window.
    style = f"<style>{others} {{ display: none }} body {{ max-width: none }}</style>"
    (part := page.with_name("part.html")).write_text(page.read_text() + style)
    return Image.open(io.BytesIO(screenshot(part, width)))


def first_comparison(folder: Path) -> Pictures:
    follow_in_shell("first-comparison", folder)
    for out in ("first", "second"):
        yield f"{out}-ranking", part_of(folder / out / "report.html", _RANKING, _WINDOW_PIXELS)
        yield f"{out}-errors", figure_of(folder / out / "report.html", "Error over time")
    yield "second-ranks", figure_of(folder / "second/report.html", "Rank histograms")


def own_filter(folder: Path) -> Pictures:
    notebook = json.dumps(notebook_of("own-filter"), indent=1, ensure_ascii=False)
    (TUTORIALS / "own-filter.ipynb").write_text(notebook + "\n")
    trial, ranking, estimate = follow_in_kernel("own-filter", folder).shown
    yield "own-trial", decoded(trial["image/png"])
    yield "own-estimate", decoded(estimate["image/png"])
    # A notebook brings its own style for tables, and the report's stands in for it here.
    style = (ROOT / "filterbench/report/page.css").read_text()
    head = f'<!DOCTYPE html><meta charset="utf-8"><style>{style}</style>'
    (page := folder / "ranking.html").write_text(head + ranking["text/html"])
    yield "own-ranking", part_of(page, ".filterbench", _WINDOW_PIXELS)


def fit(folder: Path) -> Pictures:
    follow_in_shell("fit", folder)
    yield "fit-chains", figure_of(folder / "fit/report.html", "Left: each chain")


def bridges(folder: Path) -> Pictures:
    follow_in_shell("bridges", folder)
    report = folder / "road/report.html"
    yield "bridges-readings", Image.open(folder / "readings.png")
    yield "bridges-verdicts", part_of(report, _BRIDGES, _WINDOW_PIXELS)
    yield (
        "bridges-speeds",
        part_of(report, ".road > :is(h3:first-of-type, .key, .contour)", _WINDOW_PIXELS),
    )
    yield "bridges-list", part_of(folder / "list/inspection.html", ".verdict, main", _WINDOW_PIXELS)
    yield "bridges-live", part_of(folder / "status.html", f"#state, {_BRIDGES}", _WINDOW_PIXELS)


def overview(folder: Path) -> Pictures:
    """The README's picture, which lies one folder above the tutorials'."""
    run_in_shell("filterbench study=overview out=overview", folder)
    yield "../overview", figure_of(folder / "overview/report.html", "BEEQ of each filter")


def save_small(picture: Image.Image, path: Path) -> None:
    """Without its white margins, and with few colours."""
    picture = picture.convert("RGB")
    picture = picture.crop(ImageChops.invert(picture).getbbox())
    picture = ImageOps.expand(picture, _BORDER_PIXELS, "white")
    picture.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main(names: list[str]) -> None:
    if CHROMIUM is None:
        sys.exit("The pictures of pages need Chromium, and there is none on the PATH.")
    drawers = {"first-comparison": first_comparison, "own-filter": own_filter, "bridges": bridges}
    drawers |= {"fit": fit, "overview": overview}
    for name in names or drawers:
        with tempfile.TemporaryDirectory() as folder:
            for stem, picture in drawers[name](Path(folder)):
                save_small(picture, path := TUTORIALS / f"{stem}.png")
                print(f"Wrote {path.relative_to(ROOT)}")


if __name__ == "__main__":
    main(sys.argv[1:])
